"""The position of a point on the body: a GNSS antenna, a camera, a ranging tag."""

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.rotation import skew
from kf_ros.models.base import ATTITUDE, POSITION
from kf_ros.models.measurement import Measurement, View
from kf_ros.models.velocity import map_velocity


def point_position(
    view: View, arm_m: Array | None, delay_index: int | None, share: float = 1.0
) -> tuple[Array, Array]:
    """Where the point was this share of a delay ago, in the map frame, and the Jacobian."""
    position, H = np.array(view.kinematics.position_map_m), view.J[POSITION]
    if arm_m is not None:
        arm_map = view.map_from_body.dot(arm_m)
        position, H = position + arm_map, H - skew(arm_map.tolist()).dot(view.J[ATTITUDE])
    if delay_index is not None:
        delay_s = view.x[delay_index] * share
        velocity, by_state = map_velocity(view, arm_m)
        position, H = position - velocity * delay_s, H - by_state * delay_s
        H[:, delay_index] -= velocity * share
    return position, H


class Position(Measurement):
    def __init__(self, axes: slice, delay_index: int | None = None) -> None:
        self.axes, self.size, self.delay_index = axes, axes.stop - axes.start, delay_index

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        position, H = point_position(view, self.arm_m, self.delay_index)
        return position[self.axes], H[self.axes]
