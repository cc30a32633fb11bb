"""From a log to a drive: the robot's own track, and the ranges along it."""

from typing import Any, NamedTuple

import numpy as np

from kf_ros.config import Config, Settings
from kf_ros.core.geodesy import Datum
from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.offline.logs.csv_log import CsvLog
from kf_ros.offline.logs.log import Log, Stream
from kf_ros.offline.replay import replay
from kf_ros.offline.survey.graph import Drive
from kf_ros.sensors.range import MOST_BEACONS

TRACK_HZ, KEY_STRIDE = 10.0, 5
FIX_MEMORY_KEYS = 10  # the filter's error lasts, so its key poses are no fresh evidence each


class Beacon(NamedTuple):
    name: str
    sensor: str
    topic: str
    is_alone: bool  # on its topic, so it is that sensor's `position`
    given_m: list[float] | None
    tag_m: list[float]

    @property
    def key(self) -> str:
        return f"sensors.{self.sensor}." + ("position" if self.is_alone else f"beacons.{self.name}")


def _owner(
    config: Config, stream: Stream, frame: str, listed_m: list[float] | None, is_only: bool
) -> tuple[str, Settings | None]:
    rangers = {name: each for name, each in config.sensors.items() if each["type"] == "range"}
    fitting = [n for n in rangers if not stream.message_type or stream.is_on(config.topic(n))]
    if not (stream.message_type or is_only):  # a file of many beacons: each sensor takes its own
        places = {name: rangers[name]["position"] for name in fitting}
        own = [name for name, at in places.items() if at and (name == frame or at == listed_m)]
        fitting = own or [name for name, at in places.items() if not at]
    fitting.sort(key=lambda n: (frame not in (n, *rangers[n].under("beacons")), n != stream.name))
    if fitting:
        return fitting[0], rangers[fitting[0]]
    name = "".join(c if c.isalnum() else "_" for c in stream.name.strip("/"))
    return "" if rangers else name, None


def _ranges(log: Log, config: Config) -> tuple[list[Beacon], Any]:
    streams = {each.name: each for each in log.streams() if each.kind == "range"}
    heard: dict[tuple[str, str], list[tuple[int, float]]] = {}
    for reading, arrival_ns in log.raw(list(streams.values()), None):
        range_m, least_m, most_m = (value or 0.0 for value in reading.values)
        if max(least_m, 0.0) < range_m <= (most_m if most_m > 0 else 1e6):
            rows = heard.setdefault((reading.sensor, reading.frame.lstrip("/")), [])
            rows.append((reading.t_ns or arrival_ns, range_m))
    beacons: list[Beacon] = []
    listed, table = log.beacons() if isinstance(log, CsvLog) else {}, []
    for (topic, frame), rows in sorted(heard.items()):
        is_only = sum(each == topic for each, _ in heard) == 1
        sensor, settings = _owner(config, streams[topic], frame, listed.get(frame), is_only)
        if not sensor:
            continue
        given: Any = settings or {"position": None, "mount_xyz": None, "time_offset": 0.0}
        named = settings.under("beacons") if settings else {}
        has_own_topic = is_only and bool(streams[topic].message_type)
        is_alone = bool(given["position"]) or not frame or has_own_topic and not named
        mount = log.tree.mounts(config["base_link_frame"].lstrip("/")).get(frame)
        tag_m = given["mount_xyz"] or list(mount.xyz_m if mount and is_alone else (0.0, 0.0, 0.0))
        place_m = given["position"] or named.get(frame) or listed.get(frame)
        table += [(t + round(given["time_offset"] * 1e9), len(beacons), r) for t, r in rows]
        beacons.append(
            Beacon(sensor if is_alone else frame, sensor, topic, is_alone, place_m, tag_m)
        )
    if not 0 < len(beacons) <= MOST_BEACONS:
        raise InputError(
            f"{log.path} has ranges to {len(beacons)} beacons on the configured topics; "
            f"record those of 1 to {MOST_BEACONS} while the robot drives"
        )
    return beacons, np.array(sorted(table), dtype=[("t", "i8"), ("beacon", "i8"), ("m", "f8")])


def gather(log: Log, config: Config) -> tuple[Drive, list[Beacon], Datum | None]:
    beacons, ranges = _ranges(log, config)
    rangers = tuple(s.prefix for s in config.sensors.values() if s["type"] == "range")
    rest = {key: value for key, value in config.flat().items() if not key.startswith(rangers)}
    no_motion = InputError("a survey needs the robot's own motion; add wheels, fixes or poses")
    if not any(v in ("twist", "gnss", "pose") for k, v in rest.items() if k.endswith(".type")):
        raise no_motion
    smooth = Estimator(Config(rest)).is_absolute
    estimator = Estimator(log.completed(Config(rest)), _smoothing=smooth)
    estimator.set_tree(log.tree)
    rows = [
        (each.t_ns - int(ranges["t"][0]), *each.position_m[:2], each.yaw_rad, each.covariance[0, 0])
        for each in replay(estimator, log.readings(estimator), TRACK_HZ, smooth)
        if each.located
    ]
    t_ns, x_m, y_m, yaw_rad, variance_m2 = np.reshape(rows, (-1, 5)).T
    if len(rows) < 4 * KEY_STRIDE or np.ptp(x_m) + np.ptp(y_m) < 0.3 or min(np.diff(t_ns)) <= 0:
        raise InputError(f"the robot hardly moves in {log.path}; drive it round among the beacons")
    t_s, place_m, yaw_rad = t_ns * 1e-9, x_m + 1j * y_m, np.unwrap(yaw_rad)
    heard_s = (ranges["t"] - ranges["t"][0]) * 1e-9
    during = (heard_s >= t_s[0]) & (heard_s <= t_s[-1])
    if not during.any():
        raise InputError("no range comes while the robot's motion is known; check the clocks")
    ranges, heard_s, keys = ranges[during], heard_s[during], slice(None, None, KEY_STRIDE)
    key = np.searchsorted(t_s[keys], heard_s, "right") - 1
    arms_m = np.array([complex(*each.tag_m[:2]) for each in beacons])[ranges["beacon"]]
    tags_m = np.interp(heard_s, t_s, place_m) + arms_m * np.exp(
        1j * np.interp(heard_s, t_s, yaw_rad)
    )
    sigma_m = np.sqrt(variance_m2[keys] * FIX_MEMORY_KEYS + 1e-6) * (1.0 if smooth else np.inf)
    seen_m = (tags_m - place_m[keys][key]) * np.exp(-1j * yaw_rad[keys][key])
    track = t_s[keys], place_m[keys], yaw_rad[keys], sigma_m
    return Drive(*track, key, seen_m, ranges["beacon"], ranges["m"]), beacons, estimator.datum
