"""A ground vehicle's fixed axle moves neither sideways nor up."""

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.models.measurement import MeasurementModel, View


class NoSlip(MeasurementModel):
    size = 2

    def __init__(self, axle_index: int) -> None:
        self.axle_index = axle_index  # how far the axle is ahead of base_link

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        _, left, up = view.kinematics.velocity_body_mps
        yaw_rate, axle_m = view.kinematics.rate_body_radps[2], view.x[self.axle_index]
        H = view.J[7:9].copy()
        H[0] += view.J[11] * axle_m
        H[0, self.axle_index] += yaw_rate
        return np.array((left + yaw_rate * axle_m, up)), H
