"""A reading: what one message says, as plain numbers. SI units, axes as in REP 103."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from kf_ros.core.rotation import quaternion_from_rpy

Maybe = Sequence[float | None]
_ABSENT = (None, None, None)


def _diagonal(size: int, sigmas: Sequence[float]) -> tuple[float, ...]:
    flat = [0.0] * size * size
    flat[: len(sigmas) * (size + 1) : size + 1] = [math.copysign(s * s, s) for s in sigmas]
    return tuple(flat)


class PosedFrame(str):
    """The frame of a pose, which also knows the frame that the pose is given in."""

    reference = ""

    @classmethod
    def of(cls, frame: str, reference: str) -> "PosedFrame":
        made = cls(frame)
        made.reference = reference
        return made


class Reading(NamedTuple):
    """Build one with the method named after the sensor's type. None marks an absent value.

    | type  | values                                        | covariance, row by row        |
    | imu   | ax ay az wx wy wz qx qy qz qw                 | 3 × 3 of each of the three    |
    | twist | vx vy vz wx wy wz                             | 6 × 6                         |
    | gnss  | latitude longitude altitude status ve vn      | 3 × 3, east north up          |
    | range | range min_range max_range                     | 1 × 1                         |
    | pose  | x y z qx qy qz qw                             | 6 × 6                         |

    A user's sensor has its own values and a square covariance. An empty covariance, or zeros,
    means "not stated". `frame` is the sensor's frame, or the name of a beacon.
    """

    t_ns: int
    sensor: str
    values: tuple[Any, ...]
    covariance: tuple[float, ...] = ()
    frame: str = ""

    @classmethod
    def imu(
        cls,
        t_ns: int,
        sensor: str,
        accel_mps2: Maybe = _ABSENT,
        gyro_radps: Maybe = _ABSENT,
        yaw_rad: float | None = None,
        *,
        accel_sigma: float = 0.0,
        gyro_sigma: float = 0.0,
    ) -> "Reading":
        orientation: Maybe = (None,) * 4
        if yaw_rad is not None:
            finite = math.isfinite(yaw_rad)
            orientation = quaternion_from_rpy(0, 0, yaw_rad) if finite else (math.nan,) * 4
        covariance: tuple[float, ...] = ()
        if accel_sigma or gyro_sigma:
            covariance = sum((_diagonal(3, [s] * 3) for s in (accel_sigma, gyro_sigma, 0.0)), ())
        return cls(t_ns, sensor, (*accel_mps2, *gyro_radps, *orientation), covariance)

    @classmethod
    def twist(
        cls,
        t_ns: int,
        sensor: str,
        vx_mps: float | None,
        vy_mps: float | None = None,
        wz_radps: float | None = None,
        *,
        speed_sigma: float = 0.0,
        turn_sigma: float = 0.0,
    ) -> "Reading":
        stated = speed_sigma or turn_sigma
        covariance = _diagonal(6, [speed_sigma] * 3 + [turn_sigma] * 3) if stated else ()
        return cls(t_ns, sensor, (vx_mps, vy_mps, None, None, None, wz_radps), covariance)

    @classmethod
    def gnss(
        cls,
        t_ns: int,
        sensor: str,
        latitude_deg: float,
        longitude_deg: float,
        altitude_m: float | None = None,
        *,
        sigma_enu_m: Sequence[float] = (),
        status: float = 0,
        velocity_en_mps: Maybe = (None, None),
    ) -> "Reading":
        values = (latitude_deg, longitude_deg, altitude_m, status, *velocity_en_mps)
        return cls(t_ns, sensor, values, _diagonal(3, sigma_enu_m) if len(sigma_enu_m) else ())

    @classmethod
    def range(
        cls, t_ns: int, sensor: str, range_m: float, beacon: str = "", *, sigma_m: float = 0.0
    ) -> "Reading":
        covariance = _diagonal(1, [sigma_m]) if sigma_m else ()
        return cls(t_ns, sensor, (range_m, 0.0, 0.0), covariance, beacon)

    @classmethod
    def pose(
        cls,
        t_ns: int,
        sensor: str,
        position_m: Maybe,
        yaw_rad: float | None = None,
        *,
        sigma_m: float = 0.0,
        yaw_sigma: float = 0.0,
    ) -> "Reading":
        orientation = cls.imu(t_ns, sensor, yaw_rad=yaw_rad).values[6:]
        covariance = _diagonal(6, [sigma_m] * 3 + [yaw_sigma] * 3) if sigma_m or yaw_sigma else ()
        return cls(t_ns, sensor, (*position_m, None)[:3] + orientation, covariance)
