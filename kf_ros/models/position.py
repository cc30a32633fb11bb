"""The position of a point on the body: a GNSS antenna, a camera, a ranging tag."""

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.rotation import Vector, axes, cross, rotate
from kf_ros.models.base import POSITION
from kf_ros.models.measurement import Arms, MeasurementModel, View

_NONE = (0.0, 0.0, 0.0)


def point_position(
    view: View, arm_m: Array | None, delay_index: int | None, share: float = 1.0, arms: Arms = ()
) -> tuple[Array, Array]:
    """Where the point was this share of a delay ago, in the map frame, and the Jacobian.

    `arms` are the states that `arm_m` was estimated in.
    """
    position, orientation, velocity, rate, _, _ = view.kinematics
    if arm_m is None and delay_index is None and not arms:
        return np.array(position), view.J[POSITION]
    delay_s = 0.0 if delay_index is None else view.x.item(delay_index) * share
    (ahead, left, up), (vx, vy, vz) = axes(orientation), rotate(orientation, velocity)
    arm, spin, swings = _NONE, rotate(orientation, rate), _NONE * 3
    if arm_m is not None:
        arm = rotate(orientation, arm_m.tolist())
        vx, vy, vz = (a + b for a, b in zip((vx, vy, vz), cross(spin, arm)))
        swings = cross(ahead, arm) + cross(left, arm) + cross(up, arm)
    x, y, z = arm[0] - vx * delay_s, arm[1] - vy * delay_s, arm[2] - vz * delay_s
    # By position, attitude, velocity and rate, a column at a time.
    columns = np.array((
        1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0,
        0.0, -z, y, z, 0.0, -x, -y, x, 0.0,
        *[-delay_s * each for each in ahead + left + up + swings],
    ))  # fmt: skip
    H = columns.reshape(12, 3).T.dot(view.J)
    if delay_index is not None:
        _add_to_column(H, delay_index, -share, (vx, vy, vz))
    for index, sign in arms:
        for column, (a, b, c) in ((index, ahead), (index + 1, left)):
            da, db, dc = cross(spin, (a * delay_s, b * delay_s, c * delay_s))
            _add_to_column(H, column, sign, (a - da, b - db, c - dc))
    return np.array((position[0] + x, position[1] + y, position[2] + z)), H


def _add_to_column(H: Array, column: int, factor: float, vector: Vector) -> None:
    for row, value in enumerate(vector):  # three numbers are not worth a call of NumPy
        H[row, column] = H.item(row, column) + factor * value


def sensor_position(view: View, sensor: MeasurementModel) -> tuple[Array, Array]:
    """Where the sensor was when it measured, by its estimated mounting and delay."""
    return point_position(view, sensor.arm_in(view), sensor.delay_index, arms=sensor.arms)


class Position(MeasurementModel):
    def __init__(self, axes: slice) -> None:
        self.axes, self.size = axes, axes.stop - axes.start

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        position, H = sensor_position(view, self)
        return position[self.axes], H[self.axes]
