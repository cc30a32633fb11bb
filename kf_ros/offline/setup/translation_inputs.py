"""One input of robot_localization, such as odom0, as sensors that use the same data."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from kf_ros.errors import InputError

INPUT = re.compile(r"(odom|twist|pose|imu)\d+")
POSE, TWIST = ("x", "y", "z", "roll", "pitch", "yaw"), ("vx", "vy", "vz", "wx", "wy", "wz")
ACCEL = ("ax", "ay", "az")
AXES = (*POSE, *TWIST, *ACCEL)
_NOT_FLAT = {"z", "roll", "pitch", "vz", "wx", "wy", "az"}
_CARRIED = {"odom": POSE + TWIST, "pose": POSE, "twist": TWIST, "imu": AXES[3:6] + AXES[9:]}


class Input(NamedTuple):
    name: str
    settings: dict[str, Any]  # all but the axes
    axes: set[str]
    notes: list[str]


def is_true(value: Any) -> bool:
    return str(value).lower() in ("true", "1", "1.0")


def fused_axes(name: str, section: dict[str, Any]) -> set[str]:
    """What robot_localization really took: of the flags, those its message and mode have."""
    flags = section.get(f"{name}_config", [False] * len(AXES))
    if not isinstance(flags, list) or len(flags) != len(AXES):
        raise InputError(f"{name}_config must be a list of 15 true or false; mend it")
    axes = {axis for axis, flag in zip(AXES, flags) if is_true(flag)}
    axes &= set(_CARRIED[name.rstrip("0123456789")])
    return axes - _NOT_FLAT if is_true(section.get("two_d_mode")) else axes


def inputs(name: str, section: dict[str, Any], in_odom: bool, has_navsat: bool) -> Iterator[Input]:
    topic, axes = str(section[name]), fused_axes(name, section)
    changes_only = any(is_true(section.get(f"{name}_{k}")) for k in ("differential", "relative"))
    notes = []
    if tilt := axes & {"roll", "pitch"}:
        notes.append(f"Its {' and '.join(sorted(tilt))}: not used; tilt comes from gravity.")
    axes -= tilt
    if name.startswith("imu"):
        if "yaw" in axes and changes_only:
            notes.append("Its yaw counted only as changes, which the gyro (wz) gives here.")
            axes = axes - {"yaw"} | {"wz"}
        removes = is_true(section.get(f"{name}_remove_gravitational_acceleration"))
        more = {"gravity_removed": True} if "az" in axes and not removes else {}
        if more:
            notes.append("The old file left gravity in az; if the IMU reads 9.8 at rest, unset it.")
        yield Input(name, {"type": "imu", "topic": topic, **more}, axes, notes)
        return
    pose, twist = axes & set(POSE), axes & set(TWIST)
    if twist:
        yield Input(name, {"type": "twist", "topic": topic}, twist, notes)
        name, notes = f"{name}_pose", []
    if len(pose & {"x", "y"}) == 1:
        notes.append("Only one of x and y was fused; here they go together. Check the other.")
        pose |= {"x", "y"}
    navsat = r"gps|gnss|navsat" if has_navsat else r"(^|/)odometry/gps$"
    if "x" in pose and name.startswith("odom") and re.search(navsat, topic):
        notes.append("Set the topic to the NavSatFix that navsat_transform_node was given.")
        yield Input("gps", {"type": "gnss", "topic": "gps/fix"}, pose - {"yaw"}, notes)
    elif pose:
        drifts = name.startswith("odom") and (bool(twist) or in_odom and "yaw" in pose)
        if drifts and not changes_only:
            notes.append("Its pose counts as odometry; if it cannot drift, remove differential.")
        if changes_only and "yaw" not in pose and "x" in pose:
            notes.append("Its orientation is needed to turn its steps into speeds; check it.")
        how = {"differential": True} if (drifts or changes_only) and pose != {"z"} else {}
        yield Input(name, {"type": "pose", "topic": topic, **how}, pose, notes)
