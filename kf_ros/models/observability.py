"""Keeps a strapdown filter from learning what only linearisation error shows.

The Jacobians of heading, mounting and delay are proportional to the estimated velocity. While
that is mostly noise they would be "learnt" from it, so updates leave them alone (Schmidt).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from kf_ros.core.arrays import Array
from kf_ros.core.bank import Hypothesis
from kf_ros.models.base import YAW
from kf_ros.models.measurement import View

MOVING_SIGMAS = 3.0
ROUGH_YAW_RAD, WILD_YAW_RAD = 0.1, 0.2
FASTEST_REVERSE_MPS = 5.0
KNOWN_MPS = 2.0
PARKED_YAW_RAD = math.pi / 8


class Observability:
    """For a model whose speed is a control, and so is never mere noise."""

    def shows_heading(self, h: Hypothesis) -> bool:
        return True

    def log_prior(self, view: View) -> float:
        return 0.0

    def alike(self, views: Sequence[View]) -> list[int] | None:
        """A group for each hypothesis, if the present motion cannot tell the groups apart."""
        return None

    def unseen(self, view: View) -> list[int]:
        return []

    def parked(self, h: Hypothesis) -> Hypothesis:
        return h


@dataclass
class VehicleObservability(Observability):
    yaw: int
    turn_bias: list[int]
    geometry: list[int]  # mounting angles, axle and delays
    is_steady: bool = False  # it has no wheel speed, and neither turns nor changes speed

    @staticmethod
    def is_moving(x: Array, P: Array) -> bool:
        """Whether the velocity stands out of its noise, measured along itself."""
        a, b, c = x[3:6].tolist()
        (aa, ab, ac), (_, bb, bc), (_, _, cc) = P[3:6, 3:6].tolist()
        along = a * a * aa + b * b * bb + c * c * cc + 2 * (a * b * ab + a * c * ac + b * c * bc)
        return bool((a * a + b * b + c * c) ** 2 > MOVING_SIGMAS**2 * along)

    def shows_heading(self, h: Hypothesis) -> bool:
        return self.is_moving(h.x, h.P)

    def can_constrain(self, x: Array, P: Array) -> bool:
        """Whether "not sideways" can be linearised: it needs a heading, or a clear velocity."""
        if P[3, 3] + P[4, 4] < KNOWN_MPS**2 and P[self.yaw, self.yaw] < WILD_YAW_RAD**2:
            return True
        return self.is_moving(x, P)

    def log_prior(self, view: View) -> float:
        """On a straight road forwards and backwards feel alike, but few reverse so fast."""
        reverses = view.kinematics.velocity_body_mps[0] < -FASTEST_REVERSE_MPS
        return -0.2 if reverses else 0.0

    def alike(self, views: Sequence[View]) -> list[int] | None:
        if not self.is_steady:
            return None
        return [int(view.kinematics.velocity_body_mps[0] < 0) for view in views]

    def unseen(self, view: View) -> list[int]:
        if not self.is_moving(view.x, view.P):
            return [self.yaw, *self.turn_bias, *self.geometry]
        variance = view.P[self.yaw, self.yaw]
        if variance > WILD_YAW_RAD**2:
            return self.turn_bias + self.geometry
        if variance > ROUGH_YAW_RAD**2:
            # The IMU's heading stays as rough as its mounting, so the vehicle's must do instead.
            variance = view.J[YAW].dot(view.P).dot(view.J[YAW])
        return self.geometry if variance > ROUGH_YAW_RAD**2 else []

    def parked(self, h: Hypothesis) -> Hypothesis:
        """A ring of headings covers the circle however the gyro drifts, so each stays narrow."""
        variance = h.P[self.yaw, self.yaw]
        if variance <= PARKED_YAW_RAD**2:
            return h
        P, shrink = h.modes.P.copy(), 0.9 * PARKED_YAW_RAD / math.sqrt(variance)
        P[:, self.yaw] *= shrink
        P[:, :, self.yaw] *= shrink
        P[:, self.yaw, self.yaw] /= 0.9**2
        return h._replace(modes=h.modes._replace(P=P))
