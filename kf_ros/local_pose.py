"""The published `odom` pose: it follows the dead reckoning, and never jumps."""

import math

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.core.arrays import Array
from kf_ros.core.rigid import Rigid
from kf_ros.fusion.output.estimate import Estimate
from kf_ros.fusion.output.odometry import Pose, carried

SPEED_MARGIN = 1.5
CREEP_MPS, CREEP_RADPS = 0.1, 0.1
CORRELATED_S = 1.0  # for the covariance: how long an error of the twist lasts


class LocalPose:
    """A late or corrected reading revises the dead reckoning. The revision is paid out no faster
    than the robot could really have moved."""

    def __init__(self, start: Pose | None = None) -> None:
        self.pose = start or Pose()
        self._target = start
        self._last: tuple[Pose, object] | None = None
        self._t_ns: int | None = None
        self._speed_mps = self._rate_radps = 0.0
        self._variance_m2 = self._variance_rad2 = self._bend_m = 0.0

    def target(self, source: Pose, frame: object) -> Pose:
        """Where the moves of `source` have led. `frame` changes whenever `source` starts anew."""
        if self._target is None:
            self._target = source
        elif self._last is not None and self._last[1] == frame:
            self._target = carried(self._target, self._last[0], source)
        self._last = source, frame
        return self._target

    def follow(self, target: Pose, estimate: Estimate) -> Rigid:
        dt_s = 0.0 if self._t_ns is None else max(estimate.t_ns - self._t_ns, 0) * 1e-9
        speed_mps, rate_radps = math.hypot(*estimate.velocity_mps), math.hypot(*estimate.rate_radps)
        reach_m = (SPEED_MARGIN * max(speed_mps, self._speed_mps) + CREEP_MPS) * dt_s
        reach_rad = (SPEED_MARGIN * max(rate_radps, self._rate_radps) + CREEP_RADPS) * dt_s
        gap_m, turn_rad = math.dist(target[:3], self.pose[:3]), rot.wrap(target[3] - self.pose[3])
        if self._t_ns is not None and (gap_m > reach_m or abs(turn_rad) > reach_rad):
            share = reach_m / gap_m if gap_m > reach_m else 1.0
            x_m, y_m, z_m = (a + share * (b - a) for a, b in zip(self.pose[:3], target))
            turn_rad = min(max(turn_rad, -reach_rad), reach_rad)
            target = Pose(x_m, y_m, z_m, rot.wrap(self.pose.yaw_rad + turn_rad))
        self.pose, self._t_ns = target, estimate.t_ns
        self._speed_mps, self._rate_radps = speed_mps, rate_radps

        self._variance_m2 += estimate.covariance.item(6, 6) * CORRELATED_S * dt_s
        self._variance_rad2 += estimate.covariance.item(11, 11) * CORRELATED_S * dt_s
        self._bend_m += speed_mps * dt_s * min(math.sqrt(self._variance_rad2), 1.0)
        roll_rad, pitch_rad, _ = rot.rpy_from_quaternion(estimate.orientation)
        return Rigid(target[:3], rot.quaternion_from_rpy(roll_rad, pitch_rad, target.yaw_rad))

    def covariance(self, estimate: Estimate) -> Array:
        """A rough 6 × 6 bound on the drift so far."""
        drift_m2 = self._variance_m2 + self._bend_m**2 + 1e-9
        tilt = estimate.covariance.item(3, 3), estimate.covariance.item(4, 4)
        return np.diag((drift_m2, drift_m2, drift_m2, *tilt, self._variance_rad2 + 1e-9))
