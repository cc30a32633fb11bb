"""The yaw of an orientation as a heading, for IMUs and poses alike."""

import math
from collections.abc import Sequence
from typing import Any

from kf_ros.core import rotation as rot
from kf_ros.fusion.aid import Aid
from kf_ros.fusion.controls import Entry
from kf_ros.fusion.sensors.base import Intake
from kf_ros.models.heading import Heading

PATIENCE_S = 30.0
INTERVAL_NS = 87_000_000  # faster readings repeat the same drift


def declare(sensor: Intake) -> Aid | None:
    yaw_index = sensor.system.model.yaw_index
    if yaw_index is None or not sensor.settings["use_orientation"]:
        return None
    return sensor.aid(
        "heading",
        Heading(),
        "heading_drift",
        noise_key="heading_noise",
        role="heading",
        reads=(yaw_index,),
        bias_index=sensor.error("heading_bias"),
        patience_s=PATIENCE_S,
        shortest_interval_ns=INTERVAL_NS,
    )


def is_orientation(quaternion: Sequence[Any]) -> bool:
    return None not in quaternion and abs(math.hypot(*quaternion) - 1) < 0.05


def body_orientation(sensor: Intake, quaternion: Sequence[float]) -> rot.Quaternion:
    return rot.multiply(quaternion, rot.inverse(sensor.mount.orientation))


def entry(
    sensor: Intake, aid: Aid, t_ns: int, quaternion: Sequence[float], noise: tuple[float, ...]
) -> Entry:
    yaw_rad = rot.rpy_from_quaternion(body_orientation(sensor, quaternion))[2]
    return t_ns, aid.part, 0, (yaw_rad + sensor.settings["heading_offset"],), noise
