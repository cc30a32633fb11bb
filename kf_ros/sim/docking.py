"""Cleans, then steers a holonomic robot home by LQR on the estimate of its position."""

import math

import numpy as np

from kf_ros.core.analysis import lqr
from kf_ros.core.arrays import Array

PERIOD_S = 0.1
TOP_SPEED_MPS = 0.3
CLEANING_S = 60.0
ORBIT_M = 1.5
SURE_M = 0.05
HOME_M = 0.01


class DockingPilot:
    """One range gives no bearing, so the robot circles the dock until it is sure where it is."""

    def __init__(self) -> None:
        self._gain = lqr(np.eye(2), np.eye(2) * PERIOD_S, np.eye(2), np.eye(2))
        self.phase = "cleaning"

    def command(self, t_s: float, position_m: Array, covariance: Array) -> tuple[float, float]:
        """The velocity to hold for the next period. The dock is at the origin."""
        if self.phase == "cleaning" and t_s >= CLEANING_S:
            self.phase = "circling"
        if self.phase == "circling" and np.linalg.eigvalsh(covariance)[-1] < SURE_M**2:
            self.phase = "homing"
        if self.phase == "homing" and math.hypot(*position_m) < HOME_M:
            self.phase = "docked"

        if self.phase == "cleaning":
            return TOP_SPEED_MPS / 2 * math.sin(t_s / 10), TOP_SPEED_MPS * math.cos(t_s / 10)
        if self.phase == "docked":
            return 0.0, 0.0
        ahead_rad = math.atan2(position_m[1], position_m[0]) + 0.4
        goal_m = np.array([math.cos(ahead_rad), math.sin(ahead_rad)]) * ORBIT_M
        u = -self._gain @ (position_m - goal_m * (self.phase == "circling"))
        u *= TOP_SPEED_MPS / max(math.hypot(*u), TOP_SPEED_MPS)
        return float(u[0]), float(u[1])
