"""Translates a robot_localization parameter file."""

import math
import re
from pathlib import Path
from typing import Any

from kf_ros.config import flatten, parameter_sections, read_yaml
from kf_ros.errors import InputError
from kf_ros.offline.proposal import Draft, Proposal, choose_model

_SENSOR = re.compile(r"(odom|twist|pose|imu)\d+")
_SAME = (
    "frequency", "map_frame", "odom_frame", "base_link_frame", "publish_tf",
    "transform_time_offset", "history_length",
)  # fmt: skip
_REASONS = {
    "process_noise_covariance": "it follows from each sensor's noise",
    "initial_estimate_covariance": "the first readings set it",
    "initial_state": "the first readings set it",
    "world_frame": "one node serves both frames",
    "smooth_lagged_data": "late readings are always rewound",
    "use_control": "odometry and the IMU are the control",
    "sensor_timeout": "output never waits for a sensor",
}


def migrate(path: Path, measured: Proposal | None) -> Proposal:
    """`measured` is what a bag showed; it supplies findings, and the topic of the fixes."""
    document = read_yaml(path)
    sections = [flatten(tree) for tree in parameter_sections(document).values()]
    if not sections and isinstance(document, dict):
        sections = [flatten(document)]  # ROS 1
    if not any(_SENSOR.fullmatch(key) for section in sections for key in section):
        raise InputError(
            f"{path} names no odom0, imu0, twist0 or pose0; give robot_localization's file"
        )
    proposal, left = Proposal(), {}
    drafts: dict[tuple[str, str], tuple[str, Draft]] = {}
    for section in sections:
        used = {"use_sim_time"}
        for name in filter(_SENSOR.fullmatch, list(section)):
            for settings in _sensors(path, name, section, used):
                drafts.setdefault((settings["type"], settings["topic"]), (name, Draft(settings)))
        for key in _SAME:
            if key in section and section[key] != 0 or section.get(key) is False:
                proposal.general[key] = section[key]
                used.add(key)
        if isinstance(section.get("datum"), list) and section.get("wait_for_datum"):
            proposal.general["datum"] = dict(zip(("latitude", "longitude"), section["datum"]))
            used |= {"datum", "wait_for_datum"}
        left.update({key: value for key, value in section.items() if key not in used})

    turn_rad = sum(
        _number(left.pop(key, 0.0)) for key in ("yaw_offset", "magnetic_declination_radians")
    )
    for (kind, _), (name, draft) in drafts.items():
        if kind == "imu" and turn_rad and draft.settings.get("use_orientation"):
            draft.settings["heading_offset"] = round(turn_rad, 6)
        _add_measured(draft, measured)
        proposal.add("gps" if kind == "gnss" else name, draft)
    kinds = {kind for kind, _ in drafts}
    kinds |= {"twist" for _, draft in drafts.values() if draft.settings.get("differential")}
    flat = left.pop("two_d_mode", False)
    model = choose_model(kinds, "imu" in kinds, True)
    model = "planar" if kinds == {"imu"} or (flat and "twist" in kinds) else model
    proposal.general = {"model": model, **proposal.general}
    proposal.comments = ["From robot_localization. These have no counterpart:"] * bool(left)
    proposal.comments += [
        f"  {key}" + (f": {_REASONS[key]}" if key in _REASONS else "") for key in left
    ]
    return proposal


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _sensors(
    path: Path, name: str, section: dict[str, Any], used: set[str]
) -> list[dict[str, Any]]:
    topic, fused = str(section[name]), section.get(f"{name}_config")
    if not isinstance(fused, list) or len(fused) != 15:
        raise InputError(f"{path}: {name}_config must be a list of 15 true or false; mend it")
    used |= {name, f"{name}_config", f"{name}_differential", f"{name}_relative"}
    relative = section.get(f"{name}_differential") or section.get(f"{name}_relative")
    position, yaw, twist = any(fused[:2]), fused[5], any(fused[6:12])
    if name.startswith("imu"):
        compass = {"use_orientation": True} if yaw and not relative else {}
        return [{"type": "imu", "topic": topic, **compass}]
    if name.startswith("odom") and re.search("gps|gnss|navsat", topic) and position:
        return [{"type": "gnss", "topic": "gps/fix"}]  # navsat_transform's own input
    if twist and not name.startswith("pose"):
        return [{"type": "twist", "topic": topic}]  # its pose is the same data again
    if not (position or yaw):
        return []
    # Odometry drifts, so only its changes count.
    drifts = relative or (
        name.startswith("odom")
        and section.get("world_frame", "odom") != section.get("map_frame", "map")
    )
    more = {"differential": True} if drifts else {} if yaw else {"use_orientation": False}
    return [{"type": "pose", "topic": topic, **more}]


def _add_measured(draft: Draft, measured: Proposal | None) -> None:
    kind, topic = draft.settings["type"], draft.settings["topic"].lstrip("/")
    alike = (
        [each for each in measured.sensors.values() if each.settings["type"] == kind]
        if measured
        else []
    )
    same = [each for each in alike if kind == "gnss" or each.settings["topic"].lstrip("/") == topic]
    if same:
        draft.settings, draft.comments = {**draft.settings, **same[0].settings}, same[0].comments
    elif kind == "gnss":
        draft.comments = ["Set the topic to the NavSatFix that navsat_transform_node was given."]
    elif alike:
        draft.comments = [f"The bag has no {topic}, but it has {alike[0].settings['topic']}."]
