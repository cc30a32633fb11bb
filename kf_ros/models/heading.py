"""The yaw of base_link, from a compass or a pose."""

import math

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.rotation import axes
from kf_ros.models.base import ATTITUDE
from kf_ros.models.measurement import MeasurementModel, View


class Heading(MeasurementModel):
    is_angle = True

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        east, north, up = axes(view.kinematics.orientation)[0]
        lean = up / max(east * east + north * north, 1e-6)
        by_attitude = np.array([[-east * lean, -north * lean, 1.0]])
        return np.array([math.atan2(north, east)]), by_attitude.dot(view.J[ATTITUDE])
