"""A car on a straight road that runs along the map's x axis."""

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.state import Block
from kf_ros.models.base import AnalyticModel


class Rail(AnalyticModel):
    blocks = (Block("position"), Block("velocity", sigma=30.0))
    controls = ("ax",)

    def linearise(self, x: Array, u: Array, dt_s: float) -> tuple[Array, Array, Array]:
        F = np.array([[1.0, dt_s], [0.0, 1.0]])
        B = np.array([[dt_s**2 / 2], [dt_s]])
        return F.dot(x) + B.dot(u), F, B
