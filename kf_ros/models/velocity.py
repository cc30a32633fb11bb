"""The velocity of a point on the body, in the body frame (wheels, radar) or the map (GNSS)."""

import math

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.rotation import cross, skew
from kf_ros.models.base import ATTITUDE, RATE, VELOCITY
from kf_ros.models.measurement import Arms, MeasurementModel, View

SURGE_MPS2 = 0.5  # a usual change of speed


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
    def __init__(self, rows: slice) -> None:
        self.rows, self.size = rows, rows.stop - rows.start

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        velocity, H = body_velocity(view, self.arm_in(view), self.arms)
        return velocity[self.rows], H[self.rows]


class MapVelocity(Velocity):
    """As it was a delay ago. The turn since then is undone, and a change of speed is noise."""

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        velocity, H = body_velocity(view, self.arm_in(view), self.arms)
        if self.delay_index is not None:
            delay_s, spin = view.x.item(self.delay_index), skew(view.kinematics.rate_body_radps)
            turning = spin.dot(velocity)
            H += (skew(velocity.tolist()).dot(view.J[RATE]) - spin.dot(H)) * delay_s
            H[:, self.delay_index] -= turning
            velocity = velocity - turning * delay_s
        R = view.map_from_body
        velocity = R.dot(velocity)
        H = R.dot(H) - skew(velocity.tolist()).dot(view.J[ATTITUDE])
        return velocity[self.rows], H[self.rows]

    def curvature_variance(self, view: View, source: int) -> float:
        if (at := self.delay_index) is None:
            return 0.0
        _, _, velocity, rate = view.kinematics[:4]
        squared_mps2 = SURGE_MPS2**2 + math.hypot(*cross(rate, velocity)) ** 2
        return (view.x.item(at) ** 2 + view.P.item(at, at)) * squared_mps2
