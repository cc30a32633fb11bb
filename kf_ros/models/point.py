"""A holonomic robot that knows its velocity in the map frame."""

from kf_ros.core.arrays import Array, identity
from kf_ros.core.state import Block
from kf_ros.models.base import AnalyticModel


class Point(AnalyticModel):
    blocks = (Block("position", 2),)
    controls = ("vx", "vy")
    required_controls = ("vx",)

    def linearise(self, x: Array, u: Array, dt_s: float) -> tuple[Array, Array, Array]:
        return x + u * dt_s, identity(2), identity(2) * dt_s
