"""Latitude and longitude to and from the east-north-up frame at a datum, on WGS 84.

Written out because rosdep has no geodesy package for RHEL. The tests hold it against pymap3d.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from kf_ros.core.arrays import Array

EARTH_RADIUS_M = 6.371e6
_EQUATOR_M, _ECCENTRICITY2 = 6378137.0, 6.69437999014e-3


def is_on_earth(latitude_deg: float, longitude_deg: float) -> bool:
    return abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360


def _earth_fixed(latitude_deg: Any, longitude_deg: Any, altitude_m: Any) -> tuple[Any, Any, Any]:
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    sine = np.sin(latitude)
    normal_m = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY2 * sine * sine)
    from_axis_m = (normal_m + altitude_m) * np.cos(latitude)
    along_axis_m = (normal_m * (1 - _ECCENTRICITY2) + altitude_m) * sine
    return from_axis_m * np.cos(longitude), from_axis_m * np.sin(longitude), along_axis_m


@lru_cache(maxsize=8)
def _frame(datum: "Datum") -> tuple[tuple[float, ...], Array]:
    """The origin, and east, north and up as rows."""
    (s, t), (c, d) = np.sin(np.radians(datum[:2])), np.cos(np.radians(datum[:2]))
    return _earth_fixed(*datum), np.array([[-t, d, 0.0], [-s * d, -s * t, c], [c * d, c * t, s]])


class Datum(NamedTuple):
    """The origin of `map`. Methods take numbers or arrays."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float

    def to_map(self, latitude_deg: Any, longitude_deg: Any, altitude_m: Any = None) -> Any:
        """East, north and up. With no altitude, the point lies at the datum's."""
        altitude_m, (origin, axes) = (
            self.altitude_m if altitude_m is None else altitude_m,
            _frame(self),
        )
        x, y, z = (
            a - b for a, b in zip(_earth_fixed(latitude_deg, longitude_deg, altitude_m), origin)
        )
        return tuple(a * x + b * y + c * z for a, b, c in axes.tolist())

    def to_geodetic(self, east_m: Any, north_m: Any, up_m: Any = None) -> Any:
        """Latitude, longitude and altitude. With no `up_m`, the point is at the datum's altitude,
        which lies below the tangent plane by the Earth's curve."""
        if up_m is None:
            up_m = -(east_m**2 + north_m**2) / (2 * EARTH_RADIUS_M)
            if np.any(up_m < -1.0):
                up_m = up_m + self.altitude_m - self.to_geodetic(east_m, north_m, up_m)[2]
        origin, axes = _frame(self)
        x, y, z = (o + a * east_m + b * north_m + c * up_m for o, (a, b, c) in zip(origin, axes.T))
        from_axis_m = np.hypot(x, y)
        latitude = np.arctan2(z, from_axis_m * (1 - _ECCENTRICITY2))
        for _ in range(4):  # each round gains over two digits, from a start good to seven
            sine = np.sin(latitude)
            root = np.sqrt(1 - _ECCENTRICITY2 * sine * sine)
            latitude = np.arctan2(z + _ECCENTRICITY2 * _EQUATOR_M / root * sine, from_axis_m)
        altitude_m = from_axis_m * np.cos(latitude) + z * np.sin(latitude) - _EQUATOR_M * root
        return np.degrees(latitude), np.degrees(np.arctan2(y, x)), altitude_m
