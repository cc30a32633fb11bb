"""The `odom` frame: the motion that the controls predicted, with no correction in it."""

import math
from typing import NamedTuple

from kf_ros.core.arrays import Array
from kf_ros.core.rotation import rotate, rpy_from_quaternion, wrap
from kf_ros.fusion.system import System
from kf_ros.models.base import Motion


class Pose(NamedTuple):
    """Roll and pitch are left out: `odom` and `map` share their vertical."""

    x_m: float = 0.0
    y_m: float = 0.0
    z_m: float = 0.0
    yaw_rad: float = 0.0

    @classmethod
    def of(cls, motion: Motion, arm_m: Array | None = None) -> "Pose":
        position, orientation = motion[:2]
        if arm_m is not None:
            position = [a + b for a, b in zip(position, rotate(orientation, arm_m.tolist()))]
        x_m, y_m, z_m = position
        return cls(x_m, y_m, z_m, rpy_from_quaternion(orientation)[2])


def pose_of(system: System, x: Array) -> Pose:
    """Of base_link."""
    model = system.model
    motion = model.motion(x[: system.model_size].tolist(), [0.0] * len(model.controls))
    return Pose.of(motion, system.base_arm_m(x))


def carried(pose: Pose, start: Pose, end: Pose) -> Pose:
    """`pose` after making, in its own frame, the move from `start` to `end`."""
    c, s = math.cos(pose.yaw_rad - start.yaw_rad), math.sin(pose.yaw_rad - start.yaw_rad)
    dx, dy = end.x_m - start.x_m, end.y_m - start.y_m
    return Pose(
        pose.x_m + c * dx - s * dy,
        pose.y_m + s * dx + c * dy,
        pose.z_m + end.z_m - start.z_m,
        wrap(pose.yaw_rad + end.yaw_rad - start.yaw_rad),
    )
