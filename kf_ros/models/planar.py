"""A vehicle on level ground, driven by its body twist."""

import math
from collections.abc import Callable

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.state import Block
from kf_ros.models.base import AnalyticModel, Kinematics, Motion

CREEP_MPS = 0.02


class Planar(AnalyticModel):
    blocks = (Block("position", 2), Block("yaw"))
    controls = ("vx", "vy", "wz")
    required_controls = ()
    rolls = True

    def __init__(self, parameter: Callable[[str], float]) -> None:
        self._parameter = parameter  # asked at each step, as noise may be set while running

    def advance(self, x: list[float], u: list[float], dt_s: float) -> list[float]:
        (east, north, yaw), (forward, left, rate) = x, u
        half = rate * dt_s / 2
        chord_s = dt_s * math.sin(half) / half if half else dt_s
        c, s = math.cos(yaw + half) * chord_s, math.sin(yaw + half) * chord_s
        return [east + c * forward - s * left, north + s * forward + c * left, yaw + 2 * half]

    def linearise(self, x: Array, u: Array, dt_s: float) -> tuple[Array, Array, Array]:
        east, north, yaw = x.tolist()
        forward, left, rate = u.tolist()
        # The exact arc: its chord points along the mean heading and is shorter by a sinc.
        half = rate * dt_s / 2
        if abs(half) > 1e-4:
            sinc = math.sin(half) / half
            slope = (math.cos(half) - sinc) / half
        else:
            sinc, slope = 1 - half * half / 6, -half / 3
        c, s = math.cos(yaw + half) * dt_s, math.sin(yaw + half) * dt_s
        dx, dy = c * forward - s * left, s * forward + c * left
        packed = np.array((
            east + dx * sinc, north + dy * sinc, yaw + 2 * half,
            1.0, 0.0, -dy * sinc,
            0.0, 1.0, dx * sinc,
            0.0, 0.0, 1.0,
            c * sinc, -s * sinc, (dx * slope - dy * sinc) * dt_s / 2,
            s * sinc, c * sinc, (dy * slope + dx * sinc) * dt_s / 2,
            0.0, 0.0, dt_s,
        )).reshape(7, 3)  # fmt: skip
        return packed[0], packed[1:4], packed[4:]

    def process_noise(self, x: Array, u: Array, dt_s: float) -> Array:
        forward, left, rate = u.tolist()
        Q = np.zeros((3, 3))
        Q[0, 0] = Q[1, 1] = self._parameter("slip") ** 2 * math.hypot(forward, left) * dt_s
        Q[2, 2] = self._parameter("turn_slip") ** 2 * abs(rate) * dt_s
        return Q

    def needs_heading(self, u: Array) -> bool:
        return math.hypot(u[0], u[1]) > CREEP_MPS

    def motion(self, x: list[float], u: list[float]) -> Motion:
        (east, north, yaw), (forward, left, rate) = x, u
        orientation = (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
        return (east, north, 0.0), orientation, (forward, left, 0.0), (0.0, 0.0, rate)

    def kinematics(self, x: Array, u: Array) -> Kinematics:
        return Kinematics(*self.motion(x.tolist(), u.tolist()), *self._selectors)
