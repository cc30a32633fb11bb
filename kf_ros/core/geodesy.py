"""Latitude and longitude to and from the east-north-up frame at a datum."""

from typing import Any, NamedTuple

import numpy as np
import pymap3d

EARTH_RADIUS_M = 6.371e6


class Datum(NamedTuple):
    """The origin of `map`. Methods take numbers or arrays."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float

    def to_map(self, latitude_deg: Any, longitude_deg: Any, altitude_m: Any = None) -> Any:
        """East, north and up. With no altitude, the point lies at the datum's."""
        altitude_m = self.altitude_m if altitude_m is None else altitude_m
        return pymap3d.geodetic2enu(latitude_deg, longitude_deg, altitude_m, *self)

    def to_geodetic(self, east_m: Any, north_m: Any, up_m: Any = None) -> Any:
        """Latitude, longitude and altitude. With no `up_m`, the point is at the datum's altitude,
        which lies below the tangent plane by the Earth's curve."""
        if up_m is not None:
            return pymap3d.enu2geodetic(east_m, north_m, up_m, *self)
        up_m = -(east_m**2 + north_m**2) / (2 * EARTH_RADIUS_M)
        if np.any(up_m < -1.0):
            up_m = up_m + self.altitude_m - self.to_geodetic(east_m, north_m, up_m)[2]
        return self.to_geodetic(east_m, north_m, up_m)
