"""Translates a robot_localization file: the same transforms, frames and data, or else a note."""

import math
from pathlib import Path
from typing import Any

from kf_ros.errors import InputError
from kf_ros.offline.setup.proposal import Draft, Proposal
from kf_ros.offline.setup.translation_inputs import ACCEL, AXES, INPUT, Input, inputs, is_true
from kf_ros.offline.setup.translation_keys import explained
from kf_ros.parameter_file import flatten, parameter_sections, read_yaml
from kf_ros.schema import GENERAL

Section = dict[str, Any]
OLD_FREQUENCY_HZ = 30.0
LEAST_THRESHOLD = 3.0  # sigmas; a tighter gate refuses good readings
_NAVSAT_KEYS = {"yaw_offset", "magnetic_declination_radians", "wait_for_datum", "zero_altitude"}
_FRAMES = ("map_frame", "odom_frame", "base_link_frame")
_ALWAYS_CARRIED = {*_FRAMES, "world_frame", "publish_tf", "two_d_mode", "tf_prefix", "frequency"}
_STRAPDOWN = {*ACCEL, "wx", "wy", "wz"}


def translate(path: Path, measured: Proposal | None) -> Proposal:
    """`measured` is what a bag showed; it supplies findings, and the topic of the fixes."""
    filters, navsat = _nodes(path)
    proposal, carried = Proposal(), {"use_sim_time"}
    try:
        found = _merged_inputs(filters, bool(navsat), carried, proposal)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not found:
        raise InputError(f"{path} fuses nothing; set some flags of its *_config lists to true")
    _choose_model(proposal, filters, found)
    _carry_general(proposal, filters, carried)
    _carry_navsat(proposal, navsat, found, carried)
    for each in found:
        _add_sensor(proposal, each, measured)
    _carry_transforms(proposal, filters)
    left = {k: v for each in filters for k, v in each.items() if k not in _ALWAYS_CARRIED}
    _list_keys(proposal, {k: v for k, v in {**left, **navsat}.items() if k not in carried})
    proposal.comments.insert(0, "From robot_localization. This one node replaces all of its nodes.")
    return proposal


def _nodes(path: Path) -> tuple[list[Section], Section]:
    """The filters, the one in odom first, and navsat_transform."""
    document = read_yaml(path)
    named = {name: flatten(tree) for name, tree in parameter_sections(document).items()}
    if not named and isinstance(document, dict):  # ROS 1, with or without node names
        named = {k: flatten(v) for k, v in document.items() if isinstance(v, dict)}
        named["/**"] = {k: v for k, v in document.items() if not isinstance(v, dict)}
    shared = named.get("/**", {})
    filters = [{**shared, **each} for each in named.values() if any(map(INPUT.fullmatch, each))]
    if not filters:
        raise InputError(
            f"{path} names no odom0, imu0, twist0 or pose0; give robot_localization's file"
        )
    navsat = {
        key: value
        for name, each in named.items()
        if not any(map(INPUT.fullmatch, each)) and ("navsat" in name or _NAVSAT_KEYS & set(each))
        for key, value in each.items()
    }
    return sorted(filters, key=lambda each: not _in_odom(each)), navsat


def _in_odom(section: Section) -> bool:
    odom = section.get("odom_frame", "odom")
    return bool(section.get("world_frame", odom) == odom)


def _number(value: Any, otherwise: float = 0.0) -> float:
    try:
        return float(value) if math.isfinite(float(value)) else otherwise
    except (TypeError, ValueError):
        return otherwise


def _merged_inputs(
    filters: list[Section], has_navsat: bool, carried: set[str], proposal: Proposal
) -> list[Input]:
    found: dict[tuple[str, str], Input] = {}
    for section in filters:
        for name in filter(INPUT.fullmatch, section):
            ends = ("config", "differential", "relative", "remove_gravitational_acceleration")
            carried |= {name, *(f"{name}_{end}" for end in ends)}
            topic, made = str(section[name]), inputs(name, section, _in_odom(section), has_navsat)
            if _in_odom(filters[0]) and not _in_odom(section) and "odometry/local" in topic:
                proposal.comments.append(f"{name} ({topic}) was the first filter's own output.")
                continue
            used = [each for each in made if each.axes]
            if not used:
                proposal.comments.append(f"{name} ({topic}) gave nothing usable, and is left out.")
            for each in used:
                key = each.settings["type"], each.settings["topic"].lstrip("/")
                found.setdefault(key, each).axes.update(each.axes)
                gate = f"{name}{'_pose' * (not name.startswith('pose'))}_rejection_threshold"
                measures = each.axes & set(AXES[:6]) and "differential" not in each.settings
                if measures and LEAST_THRESHOLD <= _number(section.get(gate)) < 1e3:
                    found[key].settings["rejection_threshold"] = _number(section[gate])
                    carried.add(gate)
    return list(found.values())


def _choose_model(proposal: Proposal, filters: list[Section], found: list[Input]) -> None:
    general, say = proposal.general, proposal.comments.append
    is_flat = all(is_true(each.get("two_d_mode")) for each in filters)
    steps = [each.axes for each in found if each.settings.get("differential")]
    has_speed = any("vx" in each.axes for each in found) or any("x" in axes for axes in steps)
    imus = [each for each in found if each.settings["type"] == "imu"]
    has_place = any("x" in each.axes for each in found)
    if any(_STRAPDOWN <= each.axes for each in imus):
        general["model"] = "inertial"
        say(
            "Wheels are assumed; for a drone, a boat or a holonomic base set ground_vehicle: false."
        )
    elif has_speed or not has_place or any({"yaw", "wz"} & each.axes for each in found):
        general["model"] = "planar"
        if not is_flat:
            say("two_d_mode was false, but height and tilt need all six axes of an IMU, and are")
            say("not estimated. If it has them, remove its axes and set model: inertial.")
        if not has_speed and has_place:
            say("Nothing gives a speed, so the position only follows its readings. Add wheels, or")
            say("with a six-axis IMU, remove its axes and set model: inertial.")
        elif not has_speed:
            proposal.to_fill_in.append("nothing gives a speed; add wheels, or the robot only turns")
        if imus and not any("wz" in a.axes for a in found) and not any("yaw" in a for a in steps):
            imus[0].axes.add("wz")
            imus[0].notes.append("Nothing gave a turn rate, so its gyro (wz) is used too.")
    else:
        general |= {"model": "constant_velocity", "two_d_mode": is_flat}
        say("With no speed and no six-axis IMU, only the position is estimated, and no heading.")


def _carry_general(proposal: Proposal, filters: list[Section], carried: set[str]) -> None:
    general, prefix = proposal.general, str(filters[0].get("tf_prefix", "")).strip("/")
    general["frequency"] = max(_number(each.get("frequency"), OLD_FREQUENCY_HZ) for each in filters)
    for key in _FRAMES:
        names = list(dict.fromkeys(str(each.get(key, GENERAL[key].default)) for each in filters))
        if prefix or any(key in each for each in filters):
            general[key] = f"{prefix}/{names[0]}" if prefix else names[0]
        if len(names) > 1:
            proposal.comments.append(f"The filters differ in {key} ({', '.join(names)}); check it.")
    if any(is_true(each.get("use_sim_time")) for each in filters):
        general["use_sim_time"] = True
    longest_s = max(_number(each.get("history_length")) for each in filters)
    if longest_s > GENERAL["history_length"].default:
        general["history_length"] = longest_s
        carried.add("history_length")
    carried.add("transform_time_offset")
    if offset_s := max(_number(each.get("transform_time_offset")) for each in filters):
        general["transform_time_offset"] = offset_s
        proposal.comments.append("transform_time_offset now post-dates only map → odom.")


def _carry_navsat(
    proposal: Proposal, navsat: Section, found: list[Input], carried: set[str]
) -> None:
    datum, say = navsat.get("datum"), proposal.comments.append
    if isinstance(datum, list) and len(datum) > 1 and is_true(navsat.get("wait_for_datum")):
        proposal.general["datum"] = {"latitude": _number(datum[0]), "longitude": _number(datum[1])}
        carried |= {"datum", "wait_for_datum"}
        if heading_rad := _number((*datum, 0.0)[2]):
            say(f"The datum's heading was {heading_rad:g} rad. Here map always faces east, so turn")
            say("maps and waypoints that are stored in map by that angle.")
    elif any(each.settings["type"] == "gnss" for each in found):
        say("map faces east and has its origin at the first fix; set datum to keep it in place.")
    keys = ("yaw_offset", "magnetic_declination_radians")
    turn_rad = sum(_number(navsat.get(key)) for key in keys)
    for each in found:
        if each.settings["type"] == "imu" and "yaw" in each.axes and turn_rad:
            each.settings["heading_offset"] = round(turn_rad, 6)
            carried.update(keys)


def _add_sensor(proposal: Proposal, given: Input, measured: Proposal | None) -> None:
    kind, model = given.settings["type"], proposal.general["model"]
    usable = {
        "inertial": set(AXES) - {"vy", "vz", "wx", "wy"} | (_STRAPDOWN if kind == "imu" else set()),
        "planar": {"x", "y", "yaw", "vx", "vy", "wz"},
        "constant_velocity": {"x", "y"} | (set() if proposal.general.get("two_d_mode") else {"z"}),
    }[model]
    used = [axis for axis in AXES if axis in given.axes & usable]
    draft = Draft({**given.settings, "axes": used or sorted(given.axes)}, list(given.notes))
    if model != "inertial":
        draft.settings.pop("gravity_removed", None)
    if kind == "imu" and "yaw" in used:
        draft.settings["use_orientation"] = True
    if not used:
        draft.lacks = f"model {model} has no use for it"
    elif unused := [axis for axis in AXES if axis in given.axes - usable]:
        draft.comments.append(f"Model {model} has no use for its {', '.join(unused)}.")
    _add_measured(draft, measured)
    proposal.add(given.name, draft)


def _add_measured(draft: Draft, measured: Proposal | None) -> None:
    kind, topic = draft.settings["type"], draft.settings["topic"].lstrip("/")
    seen = measured.sensors.values() if measured else ()
    alike = [each for each in seen if each.settings["type"] == kind]
    same = [each for each in alike if kind == "gnss" or each.settings["topic"].lstrip("/") == topic]
    if same:
        draft.settings = {**draft.settings, **same[0].settings, "axes": draft.settings["axes"]}
        draft.comments = same[0].comments + draft.comments * (kind != "gnss")
    elif alike:
        draft.comments.append(f"The bag has no {topic}, but it has {alike[0].settings['topic']}.")


def _carry_transforms(proposal: Proposal, filters: list[Section]) -> None:
    general, say = proposal.general, proposal.comments.append
    sent = {_in_odom(each) for each in filters if is_true(each.get("publish_tf", True))}
    worlds = {_in_odom(each) for each in filters}
    if not sent:
        general["publish_tf"] = False
    for key, in_odom in (("publish_odom_tf", True), ("publish_map_tf", False)):
        if in_odom not in sent:
            general[key] = False
    is_absolute = any(
        "x" in each["axes"] and not each.get("differential") for each in proposal.ready().values()
    )
    if is_absolute and worlds == {True}:
        say("Positions used to correct odom → base_link. Here that edge never jumps, and the")
        say("corrected pose is odometry/filtered, in map. Unless another node sends map → odom,")
        say("set publish_map_tf: true to have the corrections in TF.")
    elif is_absolute and len(worlds) == 2:
        say("odometry/filtered is in map and odometry/local in odom; remap them to the old names.")
    elif False in worlds and not is_absolute:
        say("Nothing gives a position in map, so map → odom is sent only once a pose is set.")


def _list_keys(proposal: Proposal, left: Section) -> None:
    for is_lost, title in ((True, "Not carried over:"), (False, "Not needed here:")):
        by_reason: dict[str, list[str]] = {}
        for key, value in left.items():
            is_idle = key.startswith(("control_", "acceleration_", "deceleration_", "stamped_"))
            lost, why = explained(key, value if not is_idle or left.get("use_control") else False)
            if lost == is_lost:
                by_reason.setdefault(why, []).append(key)
        proposal.comments += [title] * bool(by_reason)
        proposal.comments += [f"  {', '.join(keys)}: {why}" for why, keys in by_reason.items()]
