"""A height. Beside another, it may count from another zero, or stray."""

from collections.abc import Mapping
from dataclasses import dataclass

from kf_ros.models.position import Position
from kf_ros.sensors import straying
from kf_ros.sensors.base import BaseSensor
from kf_ros.sensors.fault import Situation
from kf_ros.sensors.measurement import LEAST_BEACONS, Absolute, Measurement
from kf_ros.sensors.parts import Parts

INTERVAL_NS = 1_050_000_000  # an IMU carries it in between
PATIENCE_S = 5.0
MORE_EXACT = 2.0  # in sigma, so that two alike never take turns
STEP_M = 1.0
WORDS = (
    "its height strays from that of the other sensors, and counts for little; "
    "check its sign and unit, and what it measures from"
)


@dataclass(eq=False)
class Height(Absolute):
    #: An altimeter or a depth sensor: it gives no position, so nothing ties its zero to the map.
    is_alone: bool = False

    def yields_to(self, other: Measurement, stated_sigmas: Mapping[int, float]) -> bool:
        if not isinstance(other, Height) or other.is_alone < self.is_alone:
            return True
        factor = MORE_EXACT if other.part < self.part else 1 / MORE_EXACT
        return stated_sigmas[other.part] < factor * stated_sigmas.get(self.part, 0.0)


def is_altimeter(measurement: Measurement) -> bool:
    return isinstance(measurement, Height) and measurement.is_alone


def measure(sensor: BaseSensor, is_alone: bool) -> Height:
    model = sensor.parts.model
    height = Height(
        sensor.name,
        "height",
        sensor.settings,
        Position(slice(2, 3)),
        reads=tuple(model.position_indices[2:]),
        patience_s=PATIENCE_S,
        interval_ns=INTERVAL_NS if model.controls else 0,
        is_alone=is_alone,
    )
    sensor.measure(height, "drift")
    return height


def sources(parts: Parts) -> list[Measurement]:
    """All that give the height."""
    ranges = [each for each in parts.measurements.values() if each.is_range]
    heights = [each for each in parts.measurements.values() if isinstance(each, Height)]
    return [*heights, *(ranges if sum(e.landmarks for e in ranges) >= LEAST_BEACONS else ())]


def declare_witnessed(sensor: BaseSensor, height: Height) -> None:
    known = sources(sensor.parts)
    others = [e for e in known if e is not height and is_altimeter(e) <= height.is_alone]
    # This need not wait for the others, so its modes keep their estimates from the start.
    always = height.is_alone and not all(map(is_altimeter, others))

    def step_m(now: Situation) -> float:
        sigmas = now.stated_sigmas
        return STEP_M * (always or height.part in sigmas and bool(height.leaders(sigmas)))

    straying.declare(sensor, height, others, WORDS, step_m)
