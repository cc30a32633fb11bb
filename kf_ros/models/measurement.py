"""What a measurement model is. Users' sensors derive from `Sensor`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kf_ros.core.arrays import Array, as_matrix, as_vector
from kf_ros.core.derivatives import numeric_jacobian
from kf_ros.core.rotation import matrix_from_quaternion
from kf_ros.models.base import Model

#: Estimated lever arms: the index of each (ahead, left), and its sign.
Arms = tuple[tuple[int, float], ...]


def sum_of_arms(arms: Arms, x: Array) -> Array | None:
    """None while no arm has been found."""
    ahead_m = left_m = 0.0
    for index, sign in arms:
        ahead_m, left_m = ahead_m + sign * x.item(index), left_m + sign * x.item(index + 1)
    return np.array((ahead_m, left_m, 0.0)) if ahead_m or left_m else None


class View:
    """One state as measurement models see it.

    `J` is the Jacobian of the kinematics by the whole state, the controls' calibration included.
    `control` is u, its Jacobian by x, and its variances. Without it there are only x and P.
    """

    def __init__(self, model: Model, x: Array, P: Array, *control: Array) -> None:
        self.model, self.x, self.P = model, x, P
        if control:
            size, (self.u, u_by_state, self.u_variance) = model.layout.size, control
            self.kinematics = kinematics = model.kinematics(x[:size], self.u)
            self.J = kinematics.by_control.dot(u_by_state)
            self.J[:, :size] = kinematics.by_state

    @property
    def map_from_body(self) -> Array:
        return matrix_from_quaternion(self.kinematics.orientation)


class MeasurementModel:
    """Predicts a reading of an ideal sensor. Biases and scales are added by the caller."""

    size = 1
    is_angle = False
    #: Where the sensor sits on the body; None for base_link itself.
    arm_m: Array | None = None
    arms: Arms = ()  # that add to it
    delay_index: int | None = None  # the state that says how late it stamps

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        """The expected reading and H. `source` tells beacons apart."""
        raise NotImplementedError

    def arm_in(self, view: View) -> Array | None:
        found_m = sum_of_arms(self.arms, view.x)
        if found_m is None or self.arm_m is None:
            return self.arm_m if found_m is None else found_m
        return found_m + self.arm_m

    def curvature_variance(self, view: View, source: int) -> float:
        """What linearising leaves out, as extra noise."""
        return 0.0


class Sensor:
    """A user's sensor: set `message_type`, and write `read` and either `measure` or `H`.

    To feed a model's controls instead, name them in `controls` and write only `read`.
    """

    message_type = "std_msgs/msg/Float64"
    size = 1
    controls: Sequence[str] = ()
    #: For a linear sensor: the reading is H times the model's state.
    H: ArrayLike | None = None

    def read(self, message: Any) -> ArrayLike:
        """The `size` numbers in a message."""
        return np.asarray(message.data)

    def measure(self, state: Mapping[str, Array]) -> ArrayLike:
        """The reading expected in this state, which is given as the model's blocks by name."""
        if self.H is None:
            raise NotImplementedError(f"{type(self).__name__} must define measure(state) or H")
        x = np.concatenate(list(state.values()))
        return as_matrix("H", self.H, self.size, len(x)).dot(x)

    def jacobian(self, state: Mapping[str, Array]) -> ArrayLike | None:
        """∂measure/∂x over the model's state. Optional: the default takes finite differences."""
        return self.H


class UserMeasurement(MeasurementModel):
    """Adapts a user's `Sensor`."""

    def __init__(self, sensor: Sensor) -> None:
        self.sensor, self.size = sensor, sensor.size

    def predict(self, view: View, source: int) -> tuple[Array, Array]:
        model = view.model
        own = view.x[: model.layout.size]

        def named(x: Array) -> dict[str, Array]:
            return {name: x[where].copy() for name, where in model.layout.slices.items()}

        def measure(x: Array) -> Array:
            return as_vector("the result of measure", self.sensor.measure(named(x)), self.size)

        given = self.sensor.jacobian(named(own))
        if given is None:
            given = numeric_jacobian(lambda near: measure(model.retract(own, near - own)), own)
        H = np.zeros((self.size, len(view.x)))
        H[:, : len(own)] = as_matrix("the result of jacobian", given, self.size, len(own))
        return measure(own), H
