"""Finds a sensor that counts its turns the wrong way round, by holding each against the others."""

from collections.abc import Iterator
from typing import NamedTuple

from kf_ros.core.rotation import wrap
from kf_ros.fusion.filter import Filter
from kf_ros.fusion.status import Outcome
from kf_ros.health.status import fault_probabilities
from kf_ros.health.words import Finding, reversed_gyro
from kf_ros.sensors.control import Source

SPAN_NS = 450_000_000
LEAST_RADPS = 0.05
PROOF_RAD = 1.0  # of turning against the other, beyond any turning with it


class Heard(NamedTuple):
    t_ns: int
    yaw_rad: float
    turned_rad: float


class Directions:
    def __init__(self) -> None:
        self._against_rad: dict[int, float] = {}
        self._blame: dict[int, float] = {}
        self._last: dict[int, Heard] = {}

    def _opposed(self, part: int, first_radps: float, second_radps: float, span_s: float) -> bool:
        shared_radps = min(abs(first_radps), abs(second_radps))
        if shared_radps < LEAST_RADPS:
            return False
        against_rad = shared_radps * span_s * (1 if first_radps * second_radps < 0 else -2)
        total_rad = self._against_rad.get(part, 0.0) + against_rad
        total_rad = min(max(total_rad, -PROOF_RAD), 2 * PROOF_RAD)
        self._against_rad[part] = total_rad
        return total_rad > PROOF_RAD

    def is_reversed(self, part: int) -> bool:
        return self._against_rad.get(part, 0.0) > PROOF_RAD

    def of_rates(self, current: Filter, outcome: Outcome, first: Source) -> Iterator[Finding]:
        """From an agreement between two turn rates. The filter's modes say which is wrong."""
        system, part = current.system, outcome.sample.part
        reading, reference = outcome.sample.values[:2]
        if reading * reference < -(LEAST_RADPS**2):
            chances = zip(system.faults, fault_probabilities(current)[1:])
            doubt = sum(p for fault, p in chances if fault.channel == first.part)
            self._blame[part] = self._blame.get(part, 0.0) + doubt - 0.4
        if self._opposed(part, reading, reference, SPAN_NS * 1e-9):
            gyro, wheels = system.channels[first.part], outcome.measurement.sensor
            gain = first.calibration(current.leader().x.tolist())[1]
            if (
                gain < -0.5 or self._blame.get(part, 0.0) > 0
            ) and "gyro_clockwise" in gyro.settings.parameters:
                yield reversed_gyro(gyro.sensor, gyro.settings)
            else:
                fix = f"{gyro.settings.prefix}gyro_clockwise: true"
                text = f"its turn rate has the opposite sign of {gyro.sensor}'s; swap left and "
                yield Finding(wheels, "sign", f"{text}right, or if the gyro is wrong, set {fix}")

    def of_heading(self, current: Filter, outcome: Outcome) -> Iterator[Finding]:
        sample, controls = outcome.sample, current.system.model.controls
        sources = current.controls.chosen[controls.index("wz")] if "wz" in controls else []
        if not sources:
            return
        totals = current.controls.integrals[sources[0].part].spent
        last = self._last.get(sample.part)
        now = Heard(sample.t_ns, sample.values[0], totals.values[sources[0].axis])
        if last and now.t_ns - last.t_ns < SPAN_NS:
            return
        self._last[sample.part], span_s = now, (now.t_ns - last.t_ns) * 1e-9 if last else 0.0
        if last and span_s < 2:
            rates = wrap(now.yaw_rad - last.yaw_rad), now.turned_rad - last.turned_rad
            if self._opposed(sample.part, rates[0] / span_s, rates[1] / span_s, span_s):
                key = f"{outcome.measurement.settings.prefix}heading_clockwise"
                other = str(not outcome.measurement.settings["heading_clockwise"]).lower()
                text = (
                    "its heading turns against the robot, as when it counts "
                    f"clockwise (NED); set {key}: {other}"
                )
                yield Finding(outcome.measurement.sensor, "clockwise", text)
