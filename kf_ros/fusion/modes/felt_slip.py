"""Steers the mode in which the wheels slip just as the accelerometer has felt it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.bank import Hypothesis, Space
from kf_ros.core.modes import Modes, Transitions
from kf_ros.fusion.controls.inputs import Controls
from kf_ros.fusion.modes.traction import Step, Traction
from kf_ros.fusion.status import Status
from kf_ros.fusion.system import System
from kf_ros.sensors.control import Source

FORCE_AXIS, PITCH_AXIS = 0, 4
ENTRY_CHANCE = 0.8  # after a plain onset; a bump can be felt in the same way
#: A mistake could not be put right without a position, so one must have come this lately.
LOCATED_NS = 1_200_000_000
GRIPS_PER_S = 1.0  # the rate of leaving, once the slip is back at zero
NEGLIGIBLE = 1e-3


class FeltSlip(NamedTuple):
    mode: int
    state: int
    wheels: Source
    imu_parts: list[int]  # the first that is heard is used
    places: list[int]  # the parts that locate
    space: Space

    @classmethod
    def of(cls, system: System) -> "FeltSlip | None":
        imus = [p for p, each in system.channels.items() if each.settings["type"] == "imu"]
        places = [part for part, each in system.measurements.items() if each.locates]
        for mode, fault in enumerate(system.faults, 1):
            if imus and fault.felt_index is not None:
                wheels = system.sources[system.model.controls.index("vx")][0]
                return cls(mode, fault.felt_index, wheels, imus, places, system.model)
        return None

    def after(
        self,
        traction: Traction,
        x: Array,
        controls: Controls,
        end_ns: int,
        status: Mapping[int, Status],
    ) -> Traction:
        heard = {p: e for p, e in controls.integrals.items() if e.expiry_ns > controls.t_ns}
        imu = next((heard[part] for part in self.imu_parts if part in heard), None)
        if not (imu and (wheels := heard.get(self.wheels.part))):
            return traction.blind()
        if imu.channel.part in controls.suspects or imu.stalled & {FORCE_AXIS, PITCH_AXIS}:
            return traction.blind()
        now, spent, axis = imu.at(end_ns).values, imu.spent.values, self.wheels.axis
        gain = self.wheels.calibration(x.tolist())[1]
        traction = traction.after(
            Step(
                (end_ns - controls.t_ns) * 1e-9,
                now[FORCE_AXIS] - spent[FORCE_AXIS],
                now[PITCH_AXIS] - spent[PITCH_AXIS],
                (wheels.value[axis] - wheels.spent_value[axis]) * gain,
                wheels.value[axis] * gain,
            )
        )
        heard_ns = (status[part].last_ns for part in self.places if part in status)
        if traction.onset and not any(end_ns - t_ns < LOCATED_NS for t_ns in heard_ns):
            return traction._replace(onset=0.0)
        return traction

    def followed(self, h: Hypothesis, traction: Traction) -> Hypothesis:
        """With the slip grown by what the wheels have just missed."""
        offsets, P, probabilities, shares = h.modes
        if probabilities.item(self.mode) < NEGLIGIBLE:
            return h
        offsets = offsets.copy()
        offsets[self.mode, self.state] += traction.missed_mps
        return h.centred(Modes(offsets, P, probabilities, shares), self.space)

    def chances(
        self, usual: Transitions, h: Hypothesis, traction: Traction, dt_s: float
    ) -> Transitions:
        mode, state = self.mode, self.state
        if h.modes.probabilities.item(mode) >= NEGLIGIBLE:
            slip_mps = h.x.item(state) + h.modes.offsets.item(mode, state)
            grips = math.exp(-(slip_mps**2) / (2 * h.modes.P.item(mode, state, state) + 1e-12))
            leave = usual.leave.copy()
            leave[mode] = max(leave.item(mode), -math.expm1(-GRIPS_PER_S * grips * dt_s))
            usual = usual._replace(leave=leave)
        if traction.onset:
            chance, shifts = ENTRY_CHANCE * traction.onset, np.zeros(h.modes.offsets.shape)
            enter = usual.enter * (1 - chance)
            enter[mode], shifts[mode, state] = chance, traction.gap_mps
            usual = usual._replace(enter=enter, entry_shifts=shifts)
        return usual
