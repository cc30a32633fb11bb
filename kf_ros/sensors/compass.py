"""The yaw of an orientation as a heading, for IMUs and poses alike."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from kf_ros.core import rotation as rot
from kf_ros.core.arrays import Array
from kf_ros.models.heading import Heading
from kf_ros.models.measurement import View
from kf_ros.sensors.base import BaseSensor
from kf_ros.sensors.control import Sample
from kf_ros.sensors.fault import Rates
from kf_ros.sensors.measurement import Absolute, Measurement, Seed

DISTURBED, DISTURBED_WALK = Rates(0.002, 0.1), 0.4  # rad/√s
#: A slow error passes for the gyro's, so a filter without the compass runs for the motion to judge.
MISLEADS, MISLEADS_MEMORY_S = Rates(2e-4, 0.03), 300.0
PATIENCE_S = 30.0
INTERVAL_NS = 105_000_000  # faster readings repeat the same drift


class Compass(Absolute):
    orients = sees_heading = True

    def seeds(self, view: View, sample: Sample, R: Array) -> list[Seed]:
        x, T = view.model.turn(view.x, self.linearise(view, sample)[0].item())
        return [seed._replace(x=x, F=T) for seed in super().seeds(view, sample, R)]


def declare(
    sensor: BaseSensor, remedy: str = "keep it from magnets and motors"
) -> Measurement | None:
    yaw_index = sensor.parts.model.yaw_index
    wanted = sensor.uses("yaw") if sensor.settings["axes"] else sensor.settings["use_orientation"]
    if yaw_index is None or not wanted:
        return None
    compass = Compass(
        sensor.name,
        "heading",
        sensor.settings,
        Heading(),
        "heading_noise",
        reads=(yaw_index,),
        bias_index=sensor.error("heading_bias"),
        patience_s=PATIENCE_S,
        interval_ns=INTERVAL_NS,
    )
    sensor.measure(compass, "heading_drift")
    words = f"its heading wanders from the robot's turning; {remedy}, or set "
    fault = partial(
        sensor.fault,
        "disturbed",
        words=f"{words}{sensor.key('use_orientation')}: false",
        size=lambda situation: float(compass.part in situation.stated_sigmas),
    )
    fault(DISTURBED, walks=sensor.jumps(heading_drift=DISTURBED_WALK))
    fault(MISLEADS, voids={compass.part}, is_neutral=True, memory_s=MISLEADS_MEMORY_S)
    return compass


def is_orientation(quaternion: Sequence[Any]) -> bool:
    return None not in quaternion and abs(math.hypot(*quaternion) - 1) < 0.05


def body_orientation(sensor: BaseSensor, quaternion: Sequence[float]) -> rot.Quaternion:
    return rot.multiply(quaternion, rot.inverse(sensor.mount.orientation))


def sample(
    sensor: BaseSensor, part: int, t_ns: int, quaternion: Sequence[float], noise: tuple[float, ...]
) -> Sample:
    yaw_rad = rot.rpy_from_quaternion(body_orientation(sensor, quaternion))[2]
    if sensor.settings["heading_clockwise"]:
        yaw_rad = math.pi / 2 - yaw_rad  # from north
    return Sample(t_ns, part, 0, (yaw_rad + sensor.settings["heading_offset"],), noise)
