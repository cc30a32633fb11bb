"""Turns readings into the messages that a driver would send."""

import math
from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix, Range

from kf_ros.readings import Reading

UNMEASURED = 1e6
MESSAGE_CLASSES = {
    "imu": Imu,
    "twist": TwistWithCovarianceStamped,
    "gnss": NavSatFix,
    "range": Range,
    "pose": PoseWithCovarianceStamped,
    "truth": Odometry,
}


def _fill(target: Any, values: Sequence[float | None]) -> None:
    if None not in values or len(values) == 3:
        for name, value in zip("xyzw", values):
            setattr(target, name, 0.0 if value is None else float(value))


def _covariance(stated: Sequence[float], values: Sequence[float | None]) -> list[float]:
    size = len(values)
    flat = list(stated) or [0.0] * size * size
    for axis, value in enumerate(values):
        if value is None:
            flat[axis * (size + 1)] = UNMEASURED
    return flat


def to_message(kind: str, reading: Reading, t_ns: int) -> Any:
    message, values, stated = MESSAGE_CLASSES[kind](), reading.values, reading.covariance
    header = message.header
    header.stamp.sec, header.stamp.nanosec = divmod(t_ns, 10**9)
    header.frame_id = "map" if kind in ("pose", "truth") else reading.frame or "base_link"
    if kind == "imu":
        _fill(message.linear_acceleration, values[:3])
        _fill(message.angular_velocity, values[3:6])
        _fill(message.orientation, values[6:])
        message.linear_acceleration_covariance = _covariance(stated[:9], values[:3])
        message.angular_velocity_covariance = _covariance(stated[9:18], values[3:6])
        message.orientation_covariance[0] = -1.0 if values[6] is None else 0.0
    elif kind == "twist":
        _fill(message.twist.twist.linear, values[:3])
        _fill(message.twist.twist.angular, values[3:])
        message.twist.covariance = _covariance(stated, values)
    elif kind == "gnss":
        place = (math.nan if value is None else float(value) for value in values[:3])
        message.latitude, message.longitude, message.altitude = place
        message.status.status = max(-2, min(int(values[3]), 2))
        message.status.service = message.status.SERVICE_GPS
        if stated:
            message.position_covariance = list(stated)
            message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN
    elif kind == "range":
        message.range, message.field_of_view = float(values[0]), math.tau
        if stated and hasattr(message, "variance"):  # Humble has none
            message.variance = stated[0]
    else:
        _fill(message.pose.pose.position, values[:3])
        _fill(message.pose.pose.orientation, values[3:7])
        message.pose.covariance = _covariance(stated, (*values[:3], *values[3:4] * 3))
    if kind == "truth":
        message.child_frame_id = "base_link"
        _fill(message.twist.twist.linear, values[7:10])
    return message
