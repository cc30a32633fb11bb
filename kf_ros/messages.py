"""Turns serialised ROS messages into readings, for the node and for bags alike."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kf_ros import cdr
from kf_ros.cdr import Cursor
from kf_ros.models.measurement import Sensor
from kf_ros.readings import PosedFrame, Reading

Parser = Callable[[bytes, str], Reading]
ODOMETRY = "nav_msgs/msg/Odometry"
TF_MESSAGE = "tf2_msgs/msg/TFMessage"


def _imu(data: bytes, sensor: str) -> Reading:
    t_ns, frame, n = cdr.stamped(data, 37)
    return Reading(t_ns, sensor, n[25:28] + n[13:16] + n[:4], n[28:] + n[16:25] + n[4:13], frame)


def _fix(data: bytes, sensor: str) -> Reading:
    cursor = Cursor(data)
    t_ns, frame = cursor.header()
    (status,) = cursor.read("b", 1, 1)
    cursor.read("H", 2, 2)
    n = cursor.read("12dB", 8, 97)
    covariance = n[3:12] if n[12] else ()  # COVARIANCE_TYPE_UNKNOWN is 0
    return Reading(t_ns, sensor, (*n[:3], status, None, None), covariance, frame)


def _range(data: bytes, sensor: str) -> Reading:
    cursor = Cursor(data)
    t_ns, frame = cursor.header()
    cursor.read("B", 1, 1)
    _, least_m, most_m, range_m = cursor.read("4f", 4, 16)
    variance = cursor.read("f", 4, 4) if cursor.remaining >= 4 else ()  # Humble has none
    return Reading(t_ns, sensor, (range_m, least_m, most_m), variance, frame)


def _twist(data: bytes, sensor: str) -> Reading:
    return Reading(0, sensor, Cursor(data).doubles(6))


def _stamped(size: int, covariances: int, in_sensor_frame: bool) -> Parser:
    def parse(data: bytes, sensor: str) -> Reading:
        t_ns, frame, n = cdr.stamped(data, size + covariances)
        return Reading(
            t_ns, sensor, n[:size], n[size:], frame if in_sensor_frame else PosedFrame.of("", frame)
        )

    return parse


def _odometry(start: int, size: int) -> Parser:
    def parse(data: bytes, sensor: str) -> Reading:
        cursor = Cursor(data)
        (t_ns, frame), child = cursor.header(), cursor.string()
        n = cursor.doubles(85)[start:]
        return Reading(
            t_ns,
            sensor,
            n[:size],
            n[size : size + 36],
            child if start else PosedFrame.of(child, frame),
        )

    return parse


def _as_gnss_velocity(parse: Parser) -> Parser:
    def parse_velocity(data: bytes, sensor: str) -> Reading:
        twist = parse(data, sensor)
        return twist._replace(values=(None,) * 4 + twist.values[:2], covariance=())

    return parse_velocity


#: For each kind of topic, the message types that it may carry.
PARSERS: dict[str, dict[str, Parser]] = {
    "imu": {"sensor_msgs/msg/Imu": _imu},
    "gnss": {"sensor_msgs/msg/NavSatFix": _fix},
    "range": {"sensor_msgs/msg/Range": _range},
    "twist": {
        ODOMETRY: _odometry(43, 6),
        "geometry_msgs/msg/TwistWithCovarianceStamped": _stamped(6, 36, True),
        "geometry_msgs/msg/TwistStamped": _stamped(6, 0, True),
        "geometry_msgs/msg/Twist": _twist,
    },
    "pose": {
        "geometry_msgs/msg/PoseWithCovarianceStamped": _stamped(7, 36, False),
        "geometry_msgs/msg/PoseStamped": _stamped(7, 0, False),
        ODOMETRY: _odometry(0, 7),
    },
}
PARSERS["gnss velocity"] = {
    name: _as_gnss_velocity(parse) for name, parse in PARSERS["twist"].items() if name != ODOMETRY
}


def is_stamped(message_type: str) -> bool:
    return message_type != "geometry_msgs/msg/Twist" and not message_type.startswith("std_msgs/")


def user_parser(sensor_class: Sensor, deserialise: Callable[[bytes], Any]) -> Parser:
    def parse(data: bytes, sensor: str) -> Reading:
        message = deserialise(data)
        stamp = message.header.stamp if hasattr(message, "header") else None
        values = np.asarray(sensor_class.read(message), dtype=float).ravel().tolist()
        t_ns = stamp.sec * 1_000_000_000 + stamp.nanosec if stamp else 0
        return Reading(t_ns, sensor, tuple(values))

    return parse


class Transform(NamedTuple):
    t_ns: int
    parent: str
    child: str
    xyz_m: tuple[float, ...]
    orientation: tuple[float, ...]


def parse_transforms(data: bytes) -> list[Transform]:
    cursor, found = Cursor(data), []
    for _ in range(cursor.read("I", 4, 4)[0]):
        (t_ns, parent), child, n = cursor.header(), cursor.string(), cursor.doubles(7)
        found.append(Transform(t_ns, parent.lstrip("/"), child.lstrip("/"), n[:3], n[3:]))
    return found
