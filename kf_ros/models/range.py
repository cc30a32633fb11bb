"""The distance from a tag on the body to a beacon at a known place."""

import math
from collections.abc import Sequence

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.models.base import POSITION
from kf_ros.models.measurement import MeasurementModel, View
from kf_ros.models.position import point_position, sensor_position

ON_THE_BEACON_M = 1e-6


class Range(MeasurementModel):
    def __init__(self, beacons_map_m: Array) -> None:
        self.beacons_map_m = beacons_map_m
        #: By beacon, if at all: the states that hold how far it really is from that place.
        self.shifts: Sequence[slice] = ()

    def place_m(self, x: Array, source: int) -> Array:
        given_m = self.beacons_map_m[source]
        return given_m + x[self.shifts[source]] if self.shifts else given_m

    def shifted(self, x: Array) -> list[int]:
        """The beacons that this state holds to be elsewhere than was given."""
        return [source for source, shift in enumerate(self.shifts) if any(x[shift].tolist())]

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        position, H = sensor_position(view, self)
        offset = position - self.place_m(view.x, source)
        distance = math.hypot(*offset.tolist())
        ray = offset / max(distance, ON_THE_BEACON_M)
        H = ray.dot(H)
        if self.shifts:
            H[self.shifts[source]] = -ray
        return np.array([distance]), H[None]

    def curvature_variance(self, view: View, source: int) -> float:
        """Doubt across the line of sight also changes the distance, in second order."""
        tag, beacon = view.kinematics.position_map_m, self.place_m(view.x, source).tolist()
        if self.arm_m is not None:
            tag = point_position(view, self.arm_m, None)[0].tolist()
        x, y, z = (a - b for a, b in zip(tag, beacon))
        squared, J = max(x * x + y * y + z * z, ON_THE_BEACON_M**2), view.J[POSITION]
        (xx, xy, xz), (_, yy, yz), (_, _, zz) = J.dot(view.P).dot(J.T).tolist()
        along = x * x * xx + y * y * yy + z * z * zz + 2 * (x * y * xy + x * z * xz + y * z * yz)
        across = max(xx + yy + zz - along / squared, 0.0)
        return 0.75 * across**2 / (squared + across)
