"""The position of a point on the body: a GNSS antenna, a camera, a ranging tag."""

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.rotation import skew
from kf_ros.models.base import ATTITUDE, POSITION
from kf_ros.models.measurement import MeasurementModel, View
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


def sensor_position(view: View, sensor: MeasurementModel) -> tuple[Array, Array]:
    """Where the sensor was when it measured, by its estimated mounting and delay."""
    position, H = point_position(view, sensor.arm_in(view), sensor.delay_index)
    if not sensor.arms:
        return position, H
    by_arm = view.map_from_body[:, :2]
    if sensor.delay_index is not None:
        turning = skew(view.kinematics.rate_body_radps)[:, :2] * view.x.item(sensor.delay_index)
        by_arm = by_arm - view.map_from_body.dot(turning)
    return position, sensor.with_arms(H, by_arm)


class Position(MeasurementModel):
    def __init__(self, axes: slice) -> None:
        self.axes, self.size = axes, axes.stop - axes.start

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        position, H = sensor_position(view, self)
        return position[self.axes], H[self.axes]
