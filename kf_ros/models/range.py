"""The distance from a tag on the body to a beacon at a known place."""

import math

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.models.base import POSITION
from kf_ros.models.measurement import MeasurementModel, View
from kf_ros.models.position import point_position, sensor_position

ON_THE_BEACON_M = 1e-6


class Range(MeasurementModel):
    def __init__(self, beacons_map_m: Array) -> None:
        self.beacons_map_m = beacons_map_m

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        position, H = sensor_position(view, self)
        offset = position - self.beacons_map_m[source]
        distance = math.hypot(*offset.tolist())
        return np.array([distance]), (offset / max(distance, ON_THE_BEACON_M)).dot(H)[None]

    def curvature_variance(self, view: View, source: int) -> float:
        """Doubt across the line of sight also changes the distance, in second order."""
        tag, beacon = view.kinematics.position_map_m, self.beacons_map_m[source].tolist()
        if self.arm_m is not None:
            tag = point_position(view, self.arm_m, None)[0].tolist()
        x, y, z = (a - b for a, b in zip(tag, beacon))
        squared, J = max(x * x + y * y + z * z, ON_THE_BEACON_M**2), view.J[POSITION]
        (xx, xy, xz), (_, yy, yz), (_, _, zz) = J.dot(view.P).dot(J.T).tolist()
        along = x * x * xx + y * y * yy + z * z * zz + 2 * (x * y * xy + x * z * xz + y * z * yz)
        across = max(xx + yy + zz - along / squared, 0.0)
        return 0.75 * across**2 / (squared + across)
