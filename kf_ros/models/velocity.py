"""The velocity of a point on the body, in the body frame (wheels, radar) or the map (GNSS)."""

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.rotation import axes, rotate, skew
from kf_ros.models.base import ATTITUDE, RATE, VELOCITY
from kf_ros.models.measurement import MeasurementModel, View


def body_velocity(view: View, arm_m: Array | None) -> tuple[Array, Array]:
    velocity, H = np.array(view.kinematics.velocity_body_mps), view.J[VELOCITY]
    if arm_m is None:
        return velocity, H
    cross_arm = skew(arm_m.tolist())
    swing = cross_arm.dot(view.kinematics.rate_body_radps)
    return velocity - swing, H - cross_arm.dot(view.J[RATE])


def map_velocity(view: View, arm_m: Array | None) -> tuple[Array, Array]:
    orientation = view.kinematics.orientation
    if arm_m is None:
        in_body, H = view.kinematics.velocity_body_mps, view.J[3:9]
    else:
        moving, by_state = body_velocity(view, arm_m)
        in_body, H = moving.tolist(), np.vstack([view.J[ATTITUDE], by_state])
    velocity = x, y, z = rotate(orientation, in_body)
    forward, left, up = axes(orientation)
    columns = np.array((0.0, -z, y, z, 0.0, -x, -y, x, 0.0, *forward, *left, *up))
    return np.array(velocity), columns.reshape(6, 3).T.dot(H)


class Velocity(MeasurementModel):
    def __init__(self, rows: slice, in_map: bool = False) -> None:
        self.rows, self.size = rows, rows.stop - rows.start
        self._in_map = in_map

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        velocity, H = (map_velocity if self._in_map else body_velocity)(view, self.arm_in(view))
        if self.arms:
            by_arm = skew(view.kinematics.rate_body_radps)[:, :2]
            H = self.with_arms(H, view.map_from_body.dot(by_arm) if self._in_map else by_arm)
        return velocity[self.rows], H[self.rows]
