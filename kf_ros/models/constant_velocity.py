"""A target whose acceleration is white noise."""

from collections.abc import Callable

import numpy as np

from kf_ros.core.arrays import Array, identity
from kf_ros.core.state import Block
from kf_ros.models.base import AnalyticModel


class ConstantVelocity(AnalyticModel):
    def __init__(self, dimensions: int, parameter: Callable[[str], float]) -> None:
        self._parameter = parameter
        self.blocks = (Block("position", dimensions), Block("velocity", dimensions, sigma=10.0))
        self._shift = np.eye(2 * dimensions, k=dimensions)
        cells = ([[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]])
        self._noise = [np.kron(cell, np.eye(dimensions)) for cell in cells]

    def linearise(self, x: Array, u: Array, dt_s: float) -> tuple[Array, Array, Array]:
        F = identity(len(x)) + self._shift * dt_s
        return F.dot(x), F, np.zeros((len(x), 0))

    def process_noise(self, x: Array, u: Array, dt_s: float) -> Array:
        position, cross, velocity = self._noise
        density = self._parameter("acceleration_noise") ** 2
        return (position * (dt_s**3 / 3) + cross * (dt_s**2 / 2) + velocity * dt_s) * density
