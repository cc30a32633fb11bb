"""Chooses a model and sensors for a log, and writes them as a commented parameter file."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kf_ros.config import Config
from kf_ros.errors import InputError
from kf_ros.offline.logs.csv_log import COLUMNS, CsvLog
from kf_ros.offline.logs.log import WORLD_FRAMES, Log
from kf_ros.offline.setup.height import height_evidence
from kf_ros.offline.setup.odometry_faults import examine
from kf_ros.offline.setup.stream_faults import common_faults, imu_faults, unit_faults
from kf_ros.offline.setup.stream_statistics import (
    NOISES,
    StreamStatistics,
    measure_streams,
)
from kf_ros.schema import SENSOR_TYPES

STRAPDOWN_HZ = 10.0
#: Topics that command the robot, or that another estimator derived from the same sensors.
_DERIVED = re.compile(
    r"cmd|command|teleop|filtered|goal|initialpose|set_pose|odometry/(gps|local|global)"
)
_NAMES = {"imu": "imu", "twist": "wheels", "gnss": "gps", "range": "beacon", "pose": "pose"}
_RESERVED = ("y", "n", "yes", "no", "on", "off", "true", "false", "null", "nan", "inf")
NO_BEACON, OR_SURVEY = "needs the beacon's position", "or let kf_ros survey find them"
_BASE_FRAMES = ("base_link", "base_footprint")


@dataclass
class Draft:
    """A sensor. With `lacks`, it is written commented out, for the user to complete."""

    settings: dict[str, Any]
    comments: list[str] = field(default_factory=list)
    lacks: str = ""


@dataclass
class Proposal:
    general: dict[str, Any] = field(default_factory=dict)
    sensors: dict[str, Draft] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    to_fill_in: list[str] = field(default_factory=list)

    def add(self, name: str, draft: Draft) -> None:
        names = (name if k == 1 else f"{name}_{k}" for k in range(1, len(self.sensors) + 2))
        self.sensors[next(each for each in names if each not in self.sensors)] = draft

    def ready(self) -> dict[str, dict[str, Any]]:
        return {name: draft.settings for name, draft in self.sensors.items() if not draft.lacks}

    def config(self) -> Config:
        if not self.ready():
            needs = "; ".join(self.to_fill_in)
            raise InputError(f"the log alone is not enough: {needs}. Start from 'kf_ros init'")
        return Config({**self.general, "sensors": self.ready()})

    def as_yaml(self) -> str:
        lines = [
            *map(_comment, self.comments),
            *(_comment(f"FILL IN: {t}") for t in self.to_fill_in),
        ]
        lines += ["/**:", "  ros__parameters:"]
        lines += [f"    {key}: {_flow(value)}" for key, value in self.general.items()]
        lines += ["    sensors:"]
        said: list[str] = []
        for name, draft in self.sensors.items():
            if not (draft.lacks and draft.comments[1:] == said):  # a long list says each once
                lines += [f"      {_comment(text)}" for text in draft.comments]
            said = draft.comments[1:]
            entry = f"{name}: {_flow(draft.settings)}"
            lines.append(f"      # {entry}  # {draft.lacks}" if draft.lacks else f"      {entry}")
        return "\n".join(lines) + "\n"


def _comment(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else " " for c in text)


def _flow(value: Any) -> str:
    """YAML on one line, in which any name stays text."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(k)}: {_flow(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, float):
        return np.format_float_positional(value + 0.0, trim="0")
    plain = isinstance(value, str) and re.fullmatch(r"[A-Za-z_/][\w/]*", value, re.ASCII)
    reserved = str(value).lower() in _RESERVED
    return value if plain and not reserved else json.dumps(value)


def choose_model(kinds: set[str], strapdown: bool, turns: bool) -> str:
    if "twist" in kinds:
        return "planar" if turns else "point"
    return "inertial" if strapdown and kinds & {"gnss", "range", "pose"} else "constant_velocity"


def propose(log: Log, thorough: bool) -> Proposal:
    """`thorough` reads the whole log, for noise, gaps and units; else only its beginning."""
    streams = measure_streams(log, thorough)
    if not streams:
        wanted = "Imu, Twist, Odometry, NavSatFix, Range or Pose messages"
        if isinstance(log, CsvLog):
            wanted = f"rows in any of {', '.join(f'{kind}.csv' for kind in COLUMNS)}"
        raise InputError(f"{log.path} holds no sensor; it needs {wanted}")
    log.check_clocks({})
    proposal = Proposal(comments=[f"Not used: {text}." for text in log.unused()])
    lags = [float(np.median(each.lags_s)) for each in streams if each.lags_s]
    usual_lag_s = sorted(lags, key=abs)[(len(lags) - 1) // 2] if lags else 0.0
    if abs(usual_lag_s) > 5:
        proposal.comments.append(
            f"All stamps are {usual_lag_s:.0f} s older than the recording; time follows them."
        )
    base = _base_frame(log, streams)
    turns = {
        kind: max((each.fastest_turn for each in streams if each.stream.kind == kind), default=0.0)
        for kind in ("twist", "imu")
    }

    chosen = _choose(proposal, streams)
    for each, lacks in chosen:
        draft = _draft(log, each, base, usual_lag_s, turns, thorough)
        draft.lacks = draft.lacks or lacks
        if not lacks and each.stream.kind in ("twist", "imu") and each.stream.message_type:
            _mend_control(log, proposal, draft, each, thorough and _turns(chosen))
        proposal.add(
            each.stream.name if isinstance(log, CsvLog) else _NAMES[each.stream.kind], draft
        )
    if any(each.stream.kind == "heading" for each in streams):
        imu = proposal.sensors.setdefault("imu", Draft({"type": "imu"}))
        imu.settings["use_orientation"] = True
    if any(draft.lacks == NO_BEACON for draft in proposal.sensors.values()):
        where = (
            "in beacons.csv (beacon,x,y,z)"
            if isinstance(log, CsvLog)
            else "for each range topic of your robot"
        )
        proposal.to_fill_in.append(f"give each beacon's position in the map, {where}, {OR_SURVEY}")

    used = [each for each, lacks in chosen if not lacks]
    _settle_model(proposal, used)
    _settle_body(proposal, used, thorough)
    if base != _BASE_FRAMES[0]:
        proposal.general["base_link_frame"] = base
    return proposal


def _base_frame(log: Log, streams: list[StreamStatistics]) -> str:
    """A usual name, with whatever prefix; else the frame that the odometry tracks."""
    tracked = sorted(f for each in streams if each.stream.kind == "twist" for f in each.frames if f)
    heard = sorted(log.tree.frames | {frame for each in streams for frame in each.frames})
    usual = [f for name in _BASE_FRAMES for f in heard if f.rpartition("/")[2] == name]
    if len({frame.rpartition("/")[0] for frame in usual}) > 1:  # several robots
        return _BASE_FRAMES[0]
    bodies = [frame for frame in tracked if not frame.endswith(WORLD_FRAMES)]
    return max(
        usual or bodies[:1] or _BASE_FRAMES[:1],
        key=lambda name: (len(log.tree.mounts(name)) > 1, name in tracked),
    )


def _turns(chosen: list[tuple[StreamStatistics, str]]) -> bool:
    return any(each.turns_about_z and each.fastest_turn > 0.05 for each, no in chosen if not no)


def _mend_control(
    log: Log, proposal: Proposal, draft: Draft, each: StreamStatistics, robot_turns: bool
) -> None:
    frame, fault = examine(log, each.stream)
    if frame.endswith("odom") and frame != "odom":
        proposal.general["odom_frame"] = frame
    if fault:
        draft.settings = {"type": "pose", "topic": draft.settings["topic"], "differential": True}
        draft.comments[1:] = [f"  {fault}, so the changes of its pose are used"]
    elif robot_turns and each.has(5) and not each.turns_about_z:
        axes = SENSOR_TYPES[each.stream.kind]["axes"].choices
        draft.settings["axes"] = list(axes[:5])
        draft.comments.append("  its wz is always zero though the robot turns, so it is left out")


def _choose(
    proposal: Proposal, streams: list[StreamStatistics]
) -> list[tuple[StreamStatistics, str]]:
    """The streams to use, and those that only the user can decide on, with what they lack."""
    chosen: list[tuple[StreamStatistics, str]] = []
    real = [each for each in streams if not _DERIVED.search(each.stream.name)]
    by_kind = {kind: [each for each in real if each.stream.kind == kind] for kind in _NAMES}
    if not by_kind["twist"] and not by_kind["imu"]:
        by_kind["twist"] = [each for each in streams if each.stream.kind == "twist"][:1]
    several = any(_several_robots(by_kind[kind]) for kind in ("twist", "imu", "pose"))
    if several:
        proposal.to_fill_in.append("the bag holds several robots; uncomment the sensors of one")
    for kind, candidates in by_kind.items():
        candidates.sort(
            key=lambda each: (_is_still(each), "gps" in each.stream.name, len(each.stream.name))
        )
        if several or kind == "range":
            chosen += [(each, "if it is your robot's" if several else "") for each in candidates]
        elif candidates:
            alone = kind != "pose" or not candidates[0].stream.message_type or not by_kind["gnss"]
            lacks = (
                ""
                if alone and not _is_reference(candidates[0])
                else "if it is a sensor, in the map frame"
            )
            chosen += [
                (candidates[0], lacks),
                *((each, "an alternative") for each in candidates[1:]),
            ]
    if not any(not lacks for _, lacks in chosen) and not several:
        proposal.to_fill_in.append("uncomment the sensors to use")
    return chosen


def _several_robots(candidates: list[StreamStatistics]) -> bool:
    """Namesakes in numbered namespaces, as /robot1/odom and /robot2/odom."""
    names = [each.stream.name for each in candidates if not _is_reference(each)]
    patterns = [re.sub(r"\d+", "#", name) for name in names]
    leaves = [name.rpartition("/")[2] for name in names if name.count("/") == 2]
    return len(set(patterns)) < len(names) or len(set(leaves)) < len(leaves)


def _is_still(each: StreamStatistics) -> bool:
    return (
        each.stream.kind == "twist"
        and not any(any(r.values) for r in each.first)
        and not each.fastest_turn
    )


def _is_reference(each: StreamStatistics) -> bool:
    return bool(re.search(r"vrpn|mocap|vicon|optitrack|gazebo", each.stream.name))


def _draft(
    log: Log,
    each: StreamStatistics,
    base: str,
    usual_lag_s: float,
    turns: dict[str, float],
    thorough: bool,
) -> Draft:
    kind, in_bag = each.stream.kind, bool(each.stream.message_type)
    default_topic = {"gnss": "fix"}.get(kind, kind)
    draft = Draft({"type": kind, "topic": each.stream.name if in_bag else default_topic})
    found, settings = common_faults(each, usual_lag_s)
    frame = each.first[0].frame.lstrip("/") if each.first else ""
    mount = log.tree.mounts(base).get(frame) if frame != base else None
    facts = f"{each.rate_hz:.3g} Hz" + (f", {frame} is mounted by /tf_static" if mount else "")
    if kind == "imu":
        more, mended = imu_faults(each, mount, turns["twist"])
        found, settings = more + found, {**mended, **settings}
    found += unit_faults(each, turns["imu"])
    for key in NOISES[kind] if thorough else ():
        if sigma := each.measured(key, settings):
            facts += f", {key} measures {sigma:.2g}"
            if each.stated(key) == 0 and each.shows_noise:
                settings[key] = float(f"{max(sigma, each.least_noise(key)):.2g}")
    if kind == "range":
        known = log.beacons() if isinstance(log, CsvLog) else {}
        blanks = ["EAST", "NORTH", "UP"]
        if known or len(each.frames) > 1:
            settings["beacons"] = known or dict.fromkeys(sorted(each.frames), blanks)
        else:
            settings["position"] = blanks
        draft.lacks = "" if known else NO_BEACON
    draft.settings.update(settings)
    draft.comments = [f"{each.stream.name}: {facts}", *(f"  {text}" for text in found)]
    return draft


def _settle_model(proposal: Proposal, used: list[StreamStatistics]) -> None:
    kinds = {"twist" if s.get("differential") else s["type"] for s in proposal.ready().values()}
    imus = [each for each in used if each.stream.kind == "imu"]
    strapdown = any(
        each.has(*range(6)) and each.gravity() and each.rate_hz >= STRAPDOWN_HZ for each in imus
    )
    holonomic = any(
        each.stream.kind == "twist" and each.has(1) and not each.has(5) for each in used
    )
    model = choose_model(kinds, strapdown, "imu" in kinds or not holonomic) if kinds else "planar"
    proposal.general["model"] = model
    for draft in proposal.sensors.values():
        if model == "constant_velocity" and draft.settings["type"] == "imu":
            draft.lacks = "of no use without wheels, or six axes at 10 Hz and a position"
    if kinds == {"imu"}:
        proposal.to_fill_in.append(
            "an IMU alone gives no position; add wheels, fixes, ranges or poses"
        )


def _settle_body(proposal: Proposal, used: list[StreamStatistics], thorough: bool) -> None:
    general, say = proposal.general, proposal.comments.append
    if general["model"] == "inertial":
        (imu, *_) = (each for each in used if each.stream.kind == "imu")
        upright = not any(
            {"mount_rpy", "gyro_unit"} & set(each) for each in proposal.ready().values()
        )
        if imu.rocks_from_s is not None and upright:
            general["ground_vehicle"] = False
            say(f"A free body: from {imu.rocks_from_s:.0f} s it rolls and pitches as no car does.")
        else:
            span = "all through the log" if thorough else "at the start"
            say(f"A ground vehicle, as it has no wheel speed but rides level {span}.")
            say("If it turns out to rock, slide or climb, the filter says so and allows it.")
    elif general["model"] == "constant_velocity":
        beacons = [each.get("beacons", {}) for each in proposal.ready().values()]
        if why := height_evidence(used, {k: v for each in beacons for k, v in each.items()}):
            general["two_d_mode"] = False
            say(f"Height is estimated, as {why}.")
        else:
            say("Height is taken to be zero, as nothing shows another; else set two_d_mode: false.")
    else:
        say("A wheeled vehicle on level ground, as it has odometry.")
