"""A ground vehicle's fixed axle moves neither sideways nor up."""

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.models.measurement import MeasurementModel, View

#: A sample's source: the axle is estimated, or it is at base_link, whose place is estimated.
AT_AXLE, AT_BASE_LINK = 0, 1
CORNERING_MPS = 12.0  # at which a car's point of no slip has moved by about a metre


class NoSlip(MeasurementModel):
    size = 2

    def __init__(self, axle_index: int) -> None:
        self.axle_index = axle_index  # how far the axle is ahead of base_link

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        forward, left, up = view.kinematics.velocity_body_mps
        yaw_rate, H = view.kinematics.rate_body_radps[2], view.J[7:9].copy()
        ahead_m, share = view.x[self.axle_index], 1.0
        if source == AT_BASE_LINK:
            # Tyres give way in a fast turn, which moves that point by the square of the speed.
            (index, sign), share = self.arms[0], (forward / CORNERING_MPS) ** 2
            H[0] += view.J[6] * (2 * yaw_rate * ahead_m * forward / CORNERING_MPS**2)
            H[0, index] += sign * yaw_rate
            ahead_m = sign * view.x[index] + share * ahead_m
        H[0] += view.J[11] * ahead_m
        H[0, self.axle_index] += share * yaw_rate
        return np.array((left + yaw_rate * ahead_m, up)), H
