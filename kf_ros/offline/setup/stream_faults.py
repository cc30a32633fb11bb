"""Names what is wrong with a stream, and the settings that mend it."""

from typing import Any

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.core.geodesy import is_on_earth
from kf_ros.core.rigid import Rigid
from kf_ros.messages import is_stamped
from kf_ros.offline.setup.stream_statistics import NOISES, StreamStatistics
from kf_ros.sensors.imu import TO_SI
from kf_ros.sensors.imu_checks import gravity_fault

Faults = tuple[list[str], dict[str, Any]]


def _is_in_degrees(fastest_turn: float, other_radps: float) -> bool:
    return fastest_turn > 20 or (other_radps > 0.1 and fastest_turn > 25 * other_radps)


def unit_faults(each: StreamStatistics, gyro_turn: float) -> list[str]:
    """Those that no setting mends."""
    kind = each.stream.kind
    if kind == "twist" and _is_in_degrees(each.fastest_turn, gyro_turn):
        return [f"its turn rate reaches {each.fastest_turn:.0f}, so it is in degrees; convert it"]
    places = [r.values[:2] for r in each.first if kind == "gnss" and None not in r.values[:2]]
    if places and not any(is_on_earth(*each) or np.isnan(each).any() for each in places):
        return ["its place is ({:g}, {:g}); convert it to decimal degrees".format(*places[0])]
    return []


def imu_faults(imu: StreamStatistics, mount: Rigid | None, wheel_turn: float) -> Faults:
    found: list[str] = []
    settings: dict[str, Any] = {}
    if gravity := imu.gravity():
        force, size = gravity
        turned = rot.matrix_from_quaternion((mount or Rigid()).orientation) @ force
        cause, remedy = gravity_fault(turned.tolist(), size)
        if remedy.startswith("accel_unit"):
            found.append(cause)
            settings["accel_unit"] = "g"
            cause, remedy = gravity_fault((turned * TO_SI["g"]).tolist(), size * TO_SI["g"])
        if remedy.startswith("gravity_removed"):
            found.append(cause)
            settings["gravity_removed"] = True
        elif remedy:
            found.append(f"{cause}; mount_rpy follows from that, but its yaw is a guess")
            settings["mount_rpy"] = [round(a, 3) for a in rot.tilt_from_gravity(force.tolist())] + [
                0.0
            ]
        elif cause:
            found.append(cause)
    if _is_in_degrees(imu.fastest_turn, wheel_turn):
        found.append(f"the gyro reaches {imu.fastest_turn:.0f}, so it is in degrees per second")
        settings["gyro_unit"] = "deg/s"
    return found, settings


def common_faults(each: StreamStatistics, usual_lag_s: float) -> Faults:
    found: list[str] = []
    settings: dict[str, Any] = {}
    for key in NOISES[each.stream.kind]:
        field = {"noise": "its"}.get(key, f"its {key.removesuffix('_noise')}")
        if each.stated(key) == -1:
            found.append(f"{field} is marked absent (covariance[0] = -1)")
        elif each.stated(key) == 0 and each.stream.message_type:
            found.append(f"{field} covariance is zero or absent, so {key} applies")
    if each.zero_stamps > 1 and is_stamped(each.stream.message_type):
        found.append(f"{each.zero_stamps} stamps are zero, so arrival time is used")
    skew_s = float(np.median(each.lags_s)) - usual_lag_s if each.lags_s else 0.0
    if abs(skew_s) > 0.5:
        side = "behind" if skew_s > 0 else "ahead of"
        found.append(f"its stamps are skewed: {abs(skew_s):.2f} s {side} the other sensors'")
        if not 0 < skew_s < 2:  # that much may be honest latency
            settings["time_offset"] = round(skew_s, 3)
    if each.backwards:
        found.append(f"{each.backwards} stamps go backwards")
    if each.longest_gap_s > max(10 / max(each.rate_hz, 1e-9), 0.5):
        found.append(f"it has gaps of up to {each.longest_gap_s:.1f} s")
    if each.invalid:
        found.append(f"{each.invalid} readings hold NaN or infinity")
    if each.statuses == {-2}:
        found.append("its status is -2 (never set)")
        settings["accept_unknown_status"] = True
    elif -1 in each.statuses:
        found.append("some messages have no fix")
    return found, settings
