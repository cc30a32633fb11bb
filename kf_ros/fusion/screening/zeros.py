"""Settles a gap that no mode explains, by a new zero for the measurement that yields."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.core.arrays import Array, identity
from kf_ros.core.bank import NEVER, Hypothesis
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.controls.inputs import Inputs
from kf_ros.fusion.controls.integral import FIRST_READINGS
from kf_ros.fusion.hypotheses import startup
from kf_ros.fusion.records import Records
from kf_ros.fusion.status import HEARD_NS, Status
from kf_ros.fusion.system import System
from kf_ros.fusion.update import RETURN_LEAVES, Evidence, Fit
from kf_ros.sensors.control import Sample
from kf_ros.sensors.height import Height, is_altimeter
from kf_ros.sensors.measurement import LOOSE_M, Measurement

#: For a sensor's first reading; and for three heights, which show the rate of climb.
AWAITED_NS, SETTLED_NS = 1_000_000_000, 2_500_000_000
NO_OFFSET_SIGMAS = 3.0
NOISY = 0.1  # of the stated variance
Statuses = Mapping[int, Status]


class Shift(NamedTuple):
    """What a reading is to set: these zeros, or with `moves` those states against them."""

    zeros: Sequence[int]
    moves: Sequence[int] = ()


class Zeros:
    def __init__(self, system: System) -> None:
        self._system, known = system, system.measurements.values()
        self._heights = [each for each in known if isinstance(each, Height)]
        self.parts = frozenset(e.part for e in known if e.others or e in self._heights)

    def holds_back(self, sample: Sample, age_ns: int, status: Statuses) -> bool:
        """Whether a reading is better passed over, in a filter of this age."""
        own, t_ns = self._system.measurements[sample.part], sample.t_ns
        if own.part not in self.parts:
            # Without the altimeter's first reading, ranges would start the robot on the floor.
            awaited = (each for each in self._heights if each.is_alone and own.is_range)
            return age_ns < AWAITED_NS and any(each.part not in status for each in awaited)
        others = self._heights if isinstance(own, Height) else own.others
        heard = [status[each.part] for each in others if each is not own and each.part in status]
        if isinstance(own, Height) and sample.noise and sample.noise[0] >= LOOSE_M**2:
            return any(t_ns - each.fused_ns < HEARD_NS for each in heard)
        if own.part in status:
            return False
        if age_ns < AWAITED_NS and not _is_of_position(own) and any(map(_is_of_position, others)):
            return True  # what sets the zero should be first
        # A young estimate would take their gap for a speed.
        return any(t_ns - each.first_ns < SETTLED_NS for each in heard)

    def can_spare(self, own: Measurement, t_ns: int, status: Statuses) -> bool:
        """Whether it has shown noise, so that a repeat is suspect, and another can stand in."""
        if not own.others or (known := status.get(own.part)) is None:
            return False
        is_noisy = known.noise.readings > FIRST_READINGS and known.noise.seen > NOISY
        return is_noisy and t_ns - _led_ns(own, _sigmas(status), status) < HEARD_NS

    def judge(
        self,
        evidence: Evidence,
        fit: Fit,
        explained: bool,
        x: Array,
        stated: float,
        records: Records,
    ) -> tuple[bool, Shift | None]:
        """Whether it yields to another just now, and what to shift in place of the update."""
        own, t_ns, status = evidence.measurement, evidence.sample.t_ns, records.status
        is_lasting = not explained and records.of(evidence.sample).was_refused
        sigmas = _sigmas(status) | {own.part: math.sqrt(stated)}
        is_far, last = fit.healthy_nis > own.limits.gate, status.get(own.part)
        if t_ns - (led_ns := _led_ns(own, sigmas, status)) < HEARD_NS:
            # If the other has not fitted since, the robot itself may have been moved.
            is_off = is_lasting and led_ns >= last.last_ns if last else is_far
            return True, Shift(own.zero_indices) if is_off else None
        led = (e for e in self._heights if e.part in status and own.part in e.leaders(sigmas))
        if not (is_far and (zeros := [index for each in led for index in each.zero_indices])):
            return False, None
        # If both are off alike, they agree after all, and this one's first readings were wrong.
        gap_m = fit.surprise.item() + own.held_error(x).item()
        agree = any(abs(gap_m - x[zero]) < (1 - RETURN_LEAVES) * abs(gap_m) for zero in zeros)
        return False, Shift(zeros, own.reads) if agree or not last else None


def _sigmas(status: Statuses) -> dict[int, float]:
    return {part: math.sqrt(each.noise.stated) for part, each in status.items()}


def _led_ns(own: Measurement, sigmas: Mapping[int, float], status: Statuses) -> int:
    """When one that it yields to was last fused."""
    return max((status[each].fused_ns for each in own.leaders(sigmas)), default=NEVER)


def _is_of_position(measurement: Measurement) -> bool:
    return measurement.is_place and not is_altimeter(measurement)


def shifted(
    system: System, belief: Belief, evidence: Evidence, inputs: Inputs, shift: Shift
) -> Belief:
    zeros, axes = list(shift.zeros), identity(system.layout.size)
    picked = axes[zeros]
    unknown = axes[:, list(shift.moves)] - picked.sum(axis=0)[:, None] if shift.moves else picked.T

    def fitted(h: Hypothesis) -> Hypothesis:
        miss = evidence.measurement.linearise(system.view(h.x, h.P, inputs), evidence.sample)
        h = startup.set_along(system, h, *miss, evidence.R, unknown)
        if (h.x[zeros] ** 2 > NO_OFFSET_SIGMAS**2 * h.P[zeros, zeros]).any():
            return h
        none = np.zeros((len(zeros), len(zeros)))  # it is back at the zero that it should have
        return startup.set_along(system, h, -h.x[zeros], picked, none, h.P[:, zeros])

    return belief.each(fitted)
