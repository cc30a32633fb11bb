"""The distance from a tag on the body to a beacon at a known place."""

import math

import numpy as np

from kf_ros.core.arrays import Array, identity
from kf_ros.models.base import POSITION
from kf_ros.models.measurement import Measurement, View
from kf_ros.models.position import point_position

ON_THE_BEACON_M = 1e-6


class Range(Measurement):
    def __init__(self, beacons_map_m: Array, delay_index: int | None = None) -> None:
        self.beacons_map_m, self.delay_index = beacons_map_m, delay_index

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        position, H = point_position(view, self.arm_m, self.delay_index)
        offset = position - self.beacons_map_m[source]
        distance = math.hypot(*offset.tolist())
        return np.array([distance]), (offset / max(distance, ON_THE_BEACON_M)).dot(H)[None]

    def curvature_variance(self, view: View, source: int) -> float:
        """Doubt across the line of sight also changes the distance, in second order."""
        offset = point_position(view, self.arm_m, None)[0] - self.beacons_map_m[source]
        squared = max(float(offset.dot(offset)), ON_THE_BEACON_M**2)
        J = view.J[POSITION]
        across = (identity(3) - offset[:, None] * (offset / squared)).dot(J.dot(view.P).dot(J.T))
        variance = max(float(across.trace()), 0.0)
        return 0.75 * variance**2 / (squared + variance)
