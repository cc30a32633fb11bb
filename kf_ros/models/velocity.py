"""The velocity of a point on the body, in the body frame (wheels, radar) or the map (GNSS)."""

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.rotation import cross, skew
from kf_ros.models.base import ATTITUDE, RATE, VELOCITY
from kf_ros.models.measurement import Arms, MeasurementModel, View


def body_velocity(view: View, arm_m: Array | None, arms: Arms = ()) -> tuple[Array, Array]:
    """`arms` are the states that `arm_m` was estimated in."""
    _, _, velocity, rate, _, _ = view.kinematics
    if arm_m is None:
        H = view.J[VELOCITY].copy()
    else:
        arm = arm_m.tolist()
        velocity = [v + swing for v, swing in zip(velocity, cross(rate, arm))]
        H = view.J[VELOCITY] - skew(arm).dot(view.J[RATE])
    for index, sign in arms:
        H[:, index : index + 2] += skew([sign * each for each in rate])[:, :2]
    return np.array(velocity), H


class Velocity(MeasurementModel):
    def __init__(self, rows: slice, in_map: bool = False) -> None:
        self.rows, self.size = rows, rows.stop - rows.start
        self._in_map = in_map

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        velocity, H = body_velocity(view, self.arm_in(view), self.arms)
        if self._in_map:
            R = view.map_from_body
            velocity = R.dot(velocity)
            H = R.dot(H) - skew(velocity.tolist()).dot(view.J[ATTITUDE])
        return velocity[self.rows], H[self.rows]
