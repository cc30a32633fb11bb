"""A height that no mode explains: either the robot's is taken afresh, or the sensor's zero."""

import math
from collections.abc import Mapping

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.state import UNKNOWN_SIGMA
from kf_ros.fusion import startup
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.controls import Inputs
from kf_ros.fusion.status import HEARD_NS, Outcome, SourceStatus, Status
from kf_ros.fusion.system import System
from kf_ros.fusion.update import RETURN_LEAVES, Evidence
from kf_ros.sensors.control import Sample
from kf_ros.sensors.height import LOOSE_M, Height

ALWAYS = 0.9  # five readings in a row
CLIMB_MPS = 5.0  # the doubt of a height that has run away
#: For a sensor's first reading; and for three heights, which show the rate of climb.
AWAITED_NS, SETTLED_NS = 1_000_000_000, 2_500_000_000


class Heights:
    def __init__(self, system: System) -> None:
        self._system = system
        self.parts = {p: e for p, e in system.measurements.items() if isinstance(e, Height)}

    def holds_back(self, sample: Sample, age_ns: int, status: Mapping[int, Status]) -> bool:
        """Whether a reading is better passed over, in a filter of this age."""
        if not self.parts:
            return False
        t_ns, part, is_early = sample.t_ns, sample.part, age_ns < AWAITED_NS
        unheard = [each for each in self.parts.values() if each.part not in status]
        if part not in self.parts:
            # Without the altimeter's first reading, ranges would start the robot on the floor.
            is_range = self._system.measurements[part].is_range
            return is_early and is_range and any(each.is_alone for each in unheard)
        others = [status[each] for each in self.parts if each != part and each in status]
        if sample.noise and sample.noise[0] >= LOOSE_M**2:
            return any(t_ns - each.fused_ns < HEARD_NS for each in others)
        if is_early and self.parts[part].is_alone and not all(each.is_alone for each in unheard):
            return True  # one that sets the zero should be first
        # A young estimate would take the gap between two heights for a climb.
        return part not in status and any(t_ns - each.first_ns < SETTLED_NS for each in others)

    def unknown(
        self,
        outcome: Outcome,
        x: Array,
        stated: float,
        is_lasting: bool,
        status: Mapping[int, Status],
    ) -> Array | None:
        """If two heights are far apart: the direction in the state that this reading must set."""
        t_ns, part, fit = outcome.sample.t_ns, outcome.sample.part, outcome.fit
        height = self.parts[part]
        sigmas = {p: math.sqrt(each.noise.stated) for p, each in status.items()}
        sigmas[part], direction = math.sqrt(stated), np.zeros((len(x), 1))
        is_far, is_first = fit.healthy_nis > height.limits.gate, part not in status
        if any(t_ns - status[each].fused_ns < HEARD_NS for each in height.leaders(sigmas)):
            direction[height.bias_index] = 1.0
            return direction if is_lasting or is_first and is_far else None
        led = (e for p, e in self.parts.items() if p in status and part in e.leaders(sigmas))
        zeros = [each.bias_index for each in led if each.bias_index is not None]
        direction[height.reads], direction[zeros] = 1.0, -1.0
        # If both are off alike, they agree after all, and this one's first readings were wrong.
        gap_m = fit.surprise.item() + height.held_error(x).item()
        agree = any(abs(gap_m - x[zero]) < (1 - RETURN_LEAVES) * abs(gap_m) for zero in zeros)
        return direction if is_far and (agree or is_first and zeros) else None


def is_lost(outcome: Outcome, status: Status, source: SourceStatus) -> bool:
    """A rival may not have started, as the position was disputed or an unlikely mode fitted."""
    measurement, sample, _ = outcome
    is_overdue = (sample.t_ns - status.fused_ns) * 1e-9 > 2 * measurement.patience_s
    return isinstance(measurement, Height) and is_overdue and source.refused > ALWAYS


def afresh(
    system: System, belief: Belief, evidence: Evidence, inputs: Inputs, keep: bool
) -> Belief:
    """A height that is off may be running away, on a wrong climb rate and calibration."""
    model, doubt, F = system.model, np.zeros(system.layout.size), np.eye(system.layout.size)
    climb = model.layout.indices("velocity")[2:]
    up = [s.bias_index for s in system.sources[2] if s.bias_index] if model.is_strapdown else []
    doubt[climb], doubt[up], F[climb + up] = CLIMB_MPS**2, belief.bank[0].x[up] ** 2, 0.0
    doubt[model.position_indices[2:]] = UNKNOWN_SIGMA**2
    lost = belief.each(lambda h: h.mapped(F.dot(h.x), F, np.diag(doubt), keep))
    lost = startup.doubt_calibration(system, lost, keep)
    return startup.begin_with(system, lost, evidence, inputs)
