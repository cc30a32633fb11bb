"""The yaw of base_link, from a compass or a pose."""

import math

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.rotation import axes
from kf_ros.models.base import ATTITUDE, RATE
from kf_ros.models.measurement import MeasurementModel, View

TURN_RADPS2 = 0.15  # a lateness is allowed for to first order, and this is the second
#: A slower turn may be the gyro's noise, and pass for proof that there is no delay. A robot that
#: stands for an hour sees four sigmas of it.
TURN_SIGMAS = 5.0
_PITCH_RATE, _YAW_RATE = RATE.start + 1, RATE.start + 2


def _rate_noise(view: View) -> float:
    """The variance of one reading of the turn rate."""
    return float((view.kinematics.by_control[_YAW_RATE] ** 2).dot(view.u_variance))


def lead_variance(view: View, lead_s: float) -> float:
    """Of a yaw that is carried over this time at the present rate."""
    return _rate_noise(view) * lead_s**2 + (TURN_RADPS2 * lead_s**2 / 2) ** 2


def _yaw_of(view: View, east: float, north: float, up: float) -> tuple[Array, Array]:
    """Of a direction that is fixed in the body."""
    lean = up / max(east * east + north * north, 1e-6)
    by_attitude = np.array([[-east * lean, -north * lean, 1.0]])
    return np.array([math.atan2(north, east)]), by_attitude.dot(view.J[ATTITUDE])


class Heading(MeasurementModel):
    is_angle = True

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        ahead, left, up = axes(view.kinematics.orientation)
        if self.delay_index is None:
            return _yaw_of(view, *ahead)
        delay_s, J = view.x.item(self.delay_index), view.J
        _, pitch_radps, yaw_radps = view.kinematics.rate_body_radps
        # Where the nose pointed a delay ago.
        x, y, z = (
            a + (pitch_radps * c - yaw_radps * b) * delay_s for a, b, c in zip(ahead, left, up)
        )
        yaw_rad, H = _yaw_of(view, x, y, z)
        by_left, by_up = ((x * v[1] - y * v[0]) / max(x * x + y * y, 1e-6) for v in (left, up))
        H += (J[_PITCH_RATE] * by_up - J[_YAW_RATE] * by_left) * delay_s
        turn_radps = yaw_radps * by_left - pitch_radps * by_up
        variance = _rate_noise(view) + J[_YAW_RATE].dot(view.P).dot(J[_YAW_RATE])
        if turn_radps**2 > TURN_SIGMAS**2 * variance:
            H[0, self.delay_index] -= turn_radps
        return yaw_rad, H

    def curvature_variance(self, view: View, source: int) -> float:
        if self.delay_index is None:
            return 0.0
        return lead_variance(view, view.x.item(self.delay_index))
