"""A height. Beside another, it may count from another zero, or stray."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from kf_ros.models.position import Position
from kf_ros.sensors.base import BaseSensor
from kf_ros.sensors.fault import RECALIBRATION, Rates, Situation
from kf_ros.sensors.measurement import LEAST_BEACONS, Absolute, Measurement

INTERVAL_NS = 1_050_000_000  # an IMU carries it in between
PATIENCE_S = 5.0
LOOSE_M = 50.0  # a height with this sigma only keeps the estimate from running away
MORE_EXACT = 2.0  # in sigma, so that two alike never take turns
#: Its zero walks, in m/√s: as with the weather, or as with a wrong sign or the ground below.
#: A smooth error would take the IMU along, so each of these modes keeps its own estimate.
STRAYS, MEMORY_S, MILD, SEVERE, STEP_M = Rates(0.002, 0.03, 0.02), 100.0, 0.12, 0.7, 1.0
WORDS = (
    "its height strays from that of the other sensors, and counts for little; "
    "check its sign and unit, and what it measures from"
)


@dataclass(eq=False)
class Height(Absolute):
    #: An altimeter or a depth sensor: it gives no position, so nothing ties its zero to the map.
    is_alone: bool = False
    others: Sequence[Measurement] = ()  # that give the height, and to which it may yield

    def leaders(self, stated_sigmas: Mapping[int, float]) -> list[int]:
        """The parts that it yields to, among those that have been heard."""
        own = stated_sigmas.get(self.part, 0.0)

        def leads(other: Measurement) -> bool:
            if not isinstance(other, Height) or other.is_alone < self.is_alone:
                return True
            factor = MORE_EXACT if other.part < self.part else 1 / MORE_EXACT
            return stated_sigmas[other.part] < factor * own

        heard = (each for each in self.others if stated_sigmas.get(each.part, LOOSE_M) < LOOSE_M)
        return [each.part for each in heard if leads(each)]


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


def declare_witnessed(sensor: BaseSensor, height: Height) -> None:
    known = [each for each in sensor.parts.measurements.values() if each is not height]
    others: list[Measurement] = [
        each for each in known if isinstance(each, Height) and each.is_alone <= height.is_alone
    ]
    ranges = [each for each in known if each.is_range]
    others += ranges if sum(each.landmarks for each in ranges) >= LEAST_BEACONS else []
    if not (others and sensor.settings["may_fail"]):
        return
    height.others = others
    height.bias_index = at = sensor.parts.add_dormant(f"{sensor.name}.height_offset", 1, "m")

    # This need not wait for the others, so its modes keep their estimates from the start.
    always = height.is_alone and any(not is_altimeter(each) for each in others)

    def is_led(now: Situation) -> float:
        sigmas = now.stated_sigmas
        return float(always or height.part in sigmas and bool(height.leaders(sigmas)))

    sensor.fault("height_offset", RECALIBRATION, jumps={at: STEP_M}, size=is_led)
    strays = partial(sensor.fault, "height", STRAYS, words=WORDS, size=is_led, memory_s=MEMORY_S)
    strays(walks={at: MILD})
    strays(walks={at: SEVERE}, jumps={at: STEP_M})
