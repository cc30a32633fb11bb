"""The velocity of a point on the body, in the body frame (wheels, radar) or the map (GNSS)."""

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.rotation import skew
from kf_ros.models.base import ATTITUDE, RATE, VELOCITY
from kf_ros.models.measurement import Measurement, View


def body_velocity(view: View, arm_m: Array | None) -> tuple[Array, Array]:
    velocity, H = np.array(view.kinematics.velocity_body_mps), view.J[VELOCITY]
    if arm_m is None:
        return velocity, H
    cross_arm = skew(arm_m.tolist())
    swing = cross_arm.dot(view.kinematics.rate_body_radps)
    return velocity - swing, H - cross_arm.dot(view.J[RATE])


def map_velocity(view: View, arm_m: Array | None) -> tuple[Array, Array]:
    velocity, H = body_velocity(view, arm_m)
    R = view.map_from_body
    velocity = R.dot(velocity)
    return velocity, R.dot(H) - skew(velocity.tolist()).dot(view.J[ATTITUDE])


class Velocity(Measurement):
    def __init__(self, axes: slice, in_map: bool = False) -> None:
        self.axes, self.size = axes, axes.stop - axes.start
        self._velocity = map_velocity if in_map else body_velocity

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        velocity, H = self._velocity(view, self.arm_m)
        return velocity[self.axes], H[self.axes]
