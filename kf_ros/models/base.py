"""What a motion model is. Users' models derive from `Model` or `LinearModel`."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kf_ros.core.arrays import Array, as_vector
from kf_ros.core.continuous import discretise
from kf_ros.core.derivatives import numeric_jacobian
from kf_ros.core.rotation import Quaternion, matrix_from_quaternion, wrap
from kf_ros.core.state import Block, Layout

# Rows of a kinematics Jacobian. Attitude errors are about the map's axes, as in a ROS covariance.
POSITION, ATTITUDE, VELOCITY, RATE = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 12)
YAW = 5
TWIST_CONTROLS = ("vx", "vy", "vz", "wx", "wy", "wz")


#: The first four fields of `Kinematics`.
Motion = tuple[Sequence[float], Quaternion, Sequence[float], Sequence[float]]


class Kinematics(NamedTuple):
    """Where base_link is and how it moves, with the Jacobians by the state and the control."""

    position_map_m: Sequence[float]
    orientation: Quaternion
    velocity_body_mps: Sequence[float]
    rate_body_radps: Sequence[float]
    by_state: Array
    by_control: Array


class Model:
    """A motion model: set `blocks` and `controls`, and write `step`.

    Blocks called `position` and `velocity` (map frame, 1 to 3 elements) and `yaw` are what the
    built-in sensors measure and the node publishes. `controls` names the elements of u: `ax ay az
    wx wy wz` come from an IMU, `vx vy vz wx wy wz` from a twist, any other from a user's sensor.
    """

    blocks: Sequence[Block] = ()
    controls: Sequence[str] = ()
    #: Control readings within this time are averaged into one step.
    longest_step_s = 0.02
    #: Whether the step depends on u through u·dt alone. Then a new reading may correct the time
    #: over which the last one was held; otherwise each control holds until the next.
    integrates_controls = False

    def step(self, x: Array, u: Array, dt_s: float) -> ArrayLike:
        """The state after `dt_s` with the control held."""
        raise NotImplementedError(f"{type(self).__name__} must define step(x, u, dt_s)")

    def jacobians(self, x: Array, u: Array, dt_s: float) -> tuple[ArrayLike, ArrayLike]:
        """F = ∂step/∂x and B = ∂step/∂u. Optional: the default takes finite differences."""
        after = np.asarray(self.step(x.copy(), u, dt_s), dtype=float)

        def change(x: Array, u: Array) -> Array:
            return self.difference(np.asarray(self.step(x, u, dt_s), dtype=float), after)

        return (
            numeric_jacobian(lambda near: change(self.retract(x, near - x), u), x),
            numeric_jacobian(lambda near: change(x.copy(), near), u),
        )

    def process_noise(self, x: Array, u: Array, dt_s: float) -> ArrayLike | None:
        """Q: what the step gets wrong even with a perfect control. Optional."""
        return None

    # The rest is for the built-in models and is not part of the public interface.

    #: It integrates a whole IMU, gravity included, and cannot start without one.
    is_strapdown = False
    #: Its twist comes from wheels, which rule out a sideways speed that they do not report.
    rolls = False
    #: Where the IMU sits, for a model whose state is the IMU's.
    imu_arm_m: Array | None = None
    has_odometer = False  # that measures its velocity

    @property
    def required_controls(self) -> Sequence[str]:
        return self.controls

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.blocks)

    @cached_property
    def position_indices(self) -> list[int]:
        return self.layout.indices("position")

    @cached_property
    def yaw_index(self) -> int | None:
        return next(iter(self.layout.indices("yaw")), None)

    def linearise(self, x: Array, u: Array, dt_s: float) -> tuple[Array, Array, Array]:
        """The step, F and B together, so that a model can share work between them."""
        F, B = self.jacobians(x, u, dt_s)
        after = as_vector("the result of step", self.step(x.copy(), u, dt_s), len(x))
        return after, np.asarray(F, dtype=float), np.reshape(B, (len(x), len(u)))

    def add_curvature(self, Q: Array, F: Array, P: Array, dt_s: float) -> None:
        """Add to Q what linearising a step from P leaves out. All are of the whole state."""

    def retract(self, x: Array, change: Array) -> Array:
        """x plus an error. `x` may go on past the model's own blocks."""
        return x + change

    def carried_along(self, change: Array) -> Array | None:
        """The map of the remaining errors after `retract`; None if they stay as they are."""
        return None

    def difference(self, x: Array, origin: Array) -> Array:
        """The error that `retract` would add to `origin` to reach x."""
        change = x - origin
        if self.yaw_index is not None:
            change[self.yaw_index] = wrap(change[self.yaw_index])
        return change

    def turn(self, x: Array, angle_rad: float) -> tuple[Array, Array]:
        """x, had the robot faced `angle_rad` further left all along; and the errors' Jacobian."""
        x = x.copy()
        x[self.yaw_index] += angle_rad
        return x, np.eye(len(x))

    def start(self, x: Array, u: Array) -> Array:
        """The initial state, given the first control."""
        return x

    def idle_control(self, x: Array, u: Array, coast_s: float) -> Array:
        """What stands in for controls that have stopped; `u` has zeros in their place.

        With a `coast_s` nothing is heard at all, and motion should fade over a step that long.
        """
        return u

    def idle_jacobian(self, x: Array, u: Array) -> Array | None:
        """Of `idle_control` by the model's state, then by the control; None if it is constant."""
        return None

    def lost_sigma(self, control: str, last: float, x: Array) -> float:
        """How far a control that has stopped may be from what stands in for it."""
        return max(abs(last), 0.3 if control.startswith("w") else 1.0)

    def needs_heading(self, u: Array) -> bool:
        """Whether the position now depends on the heading."""
        return True

    # These two run at every tick, where NumPy would cost more than the arithmetic.
    def advance(self, x: list[float], u: list[float], dt_s: float) -> list[float]:
        return list(np.asarray(self.step(np.array(x), np.array(u), dt_s)).tolist())

    def motion(self, x: list[float], u: list[float]) -> Motion:
        return self.kinematics(np.array(x), np.array(u))[:4]

    def kinematics(self, x: Array, u: Array) -> Kinematics:
        by_state, by_control = self._selectors
        values = by_state.dot(x) + by_control.dot(u)
        half = values[YAW] / 2
        orientation = (0.0, 0.0, math.sin(half), math.cos(half))
        if self.yaw_index is not None and "velocity" in self.layout:
            to_body = matrix_from_quaternion(orientation).T
            values[VELOCITY] = to_body.dot(values[VELOCITY])
            by_state = by_state.copy()
            by_state[VELOCITY] = to_body.dot(by_state[VELOCITY])
            by_state[6:8, self.yaw_index] = values[7], -values[6]
        flat = values.tolist()
        return Kinematics(
            flat[POSITION], orientation, flat[VELOCITY], flat[RATE], by_state, by_control
        )

    @cached_property
    def _selectors(self) -> tuple[Array, Array]:
        by_state, by_control = np.zeros((12, self.layout.size)), np.zeros((12, len(self.controls)))
        for name, row in (("position", 0), ("yaw", YAW), ("velocity", 6)):
            for axis, index in enumerate(self.layout.indices(name)[:3]):
                by_state[row + axis, index] = 1.0
        for row, name in enumerate(TWIST_CONTROLS, 6):
            if name in self.controls and not by_state[row].any():
                by_control[row, self.controls.index(name)] = 1.0
        return by_state, by_control


class LinearModel(Model):
    """ẋ = F x + G u + w, where w has spectral density Qs. Set `blocks` and the matrices."""

    F: ArrayLike
    G: ArrayLike | None = None
    Qs: ArrayLike | None = None

    def _discrete(self, dt_s: float) -> tuple[Array, Array, Array]:
        if "_cache" not in vars(self):
            self._cache = lru_cache(32)(lambda dt_s: discretise(self.F, dt_s, self.G, self.Qs))
        return self._cache(dt_s)

    def step(self, x: Array, u: Array, dt_s: float) -> Array:
        Phi, B, _ = self._discrete(dt_s)
        return Phi.dot(x) + B.dot(u)

    def jacobians(self, x: Array, u: Array, dt_s: float) -> tuple[Array, Array]:
        return self._discrete(dt_s)[:2]

    def process_noise(self, x: Array, u: Array, dt_s: float) -> Array:
        return self._discrete(dt_s)[2]


class AnalyticModel(Model):
    """A built-in model, which works out the step and its Jacobians in one go."""

    longest_step_s = 0.135
    integrates_controls = True

    def step(self, x: Array, u: Array, dt_s: float) -> Array:
        return self.linearise(x, u, dt_s)[0]
