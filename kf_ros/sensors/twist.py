"""A twist: the control of a model driven by velocity, and a speed measurement for any other."""

from collections.abc import Sequence

import numpy as np

from kf_ros.core.processes import NoiseProcess
from kf_ros.core.rotation import skew
from kf_ros.models.base import TWIST_CONTROLS
from kf_ros.readings import Reading
from kf_ros.sensors.base import Unusable, require_finite
from kf_ros.sensors.control import UNUSABLE, Sample
from kf_ros.sensors.odometry import Odometry

FASTEST = 2000.0
HELD_VARIANCE = 1e-8  # of a sideways speed that the wheels rule out


class Twist(Odometry):
    value_count, value_names = 6, TWIST_CONTROLS
    slip_words = "the wheels slip, spin or lock; check the ground and the encoders"
    current = NoiseProcess(0.3, tau_s=10.0)  # a log or a pitot tube counts from the water or air

    def declare(self) -> None:
        model = self.parts.model
        self._wanted = [name in model.controls for name in TWIST_CONTROLS]
        if model.is_strapdown:
            self._wanted[3:5] = [False, False]
        # Wheels know only the forward speed. With no heading, the twist is in the map frame.
        size = len(model.layout.indices("velocity")[: None if model.yaw_index is None else 1])
        self._speed = self.declare_odometry(size, [k for k in (3, 4, 5) if self._wanted[k]])
        if self._speed:
            self._wanted[:size], self._speed.creeps = [True] * size, self.parts.rides
        self._rolls = model.rolls

    def mounted(self) -> None:
        """Readings are moved to base_link on arrival, so the measurement needs no arm."""

    def samples(self, t_ns: int, reading: Reading) -> list[Sample]:
        values = reading.values
        key = (reading.covariance, [value is None for value in values], not values[1])
        if key != self.noise_key:
            self._read_covariance(reading.covariance, key[1], key[2])
            self.noise_key = key
        twist = [value if used else 0.0 for value, used in zip(values, self._used)]
        require_finite(twist, FASTEST, "the twist")
        if not any(self._used):
            raise Unusable("empty", "it measures no axis that the model uses; check its covariance")
        twist = self.in_body(twist)
        if self._used[5]:
            self.site.wheel_turn = (t_ns, twist[5])
        found: list[Sample] = []
        if self.channel:
            found.append(Sample(t_ns, self.channel.part, 0, tuple(twist), self._noise))
        if self._speed and self._speed_noise:
            speed = tuple(twist[: self._speed.model.size])
            found.append(Sample(t_ns, self._speed.part, 0, speed, self._speed_noise))
        return found

    def in_body(self, twist: list[float]) -> list[float]:
        if self.body_from_sensor is None and self.arm_m is None:
            return twist
        linear, angular = np.array(twist[:3]), np.array(twist[3:])
        if self.body_from_sensor is not None:
            linear, angular = self.body_from_sensor @ linear, self.body_from_sensor @ angular
        if self.arm_m is not None:
            linear = linear + skew(self.arm_m.tolist()) @ angular
        return [*linear.tolist(), *angular.tolist()]

    def _read_covariance(
        self, covariance: Sequence[float], absent: list[bool], straight: bool
    ) -> None:
        mixing = np.eye(3) if self.body_from_sensor is None else self.body_from_sensor**2
        mixing = np.kron(np.eye(2), mixing)
        self._used = [
            mixing[self._wanted, axis].sum() > 1e-6
            and not (absent[axis] or self.unmeasured(covariance, 6, axis))
            for axis in range(6)
        ]
        # A sideways speed of exactly zero is no reading: it is how wheels work.
        held = self._rolls and self.body_from_sensor is None and (straight or not self._used[1])
        self._used[1] &= not held
        variances = np.zeros(6)
        for axes, noise_key in (((0, 1, 2), "speed_noise"), ((3, 4, 5), "turn_noise")):
            if used := [axis for axis in axes if self._used[axis]]:
                variances[used] = self.variances(covariance, 6, used, noise_key)
        known = mixing @ self._used > 0.9
        variances = mixing @ variances
        if self._rolls and not known[1]:
            known[1], variances[1] = known[0], HELD_VARIANCE
        controls = self.parts.model.controls
        for axis, name in ((0, "vx"), (5, "wz")):
            alone = name in controls and len(self.parts.sources[controls.index(name)]) == 1
            if alone and not known[axis]:
                text = f"it gives no {name}, or marks it unmeasured, and no other sensor does; "
                self.say(
                    name, f"{text}add one, or set {self.key('use_covariance')}: false", once=True
                )
        self._noise = tuple(np.where(known, variances, UNUSABLE).tolist())
        measured = self._noise[: self._speed.model.size] if self._speed else (UNUSABLE,)
        diagonal = np.diag(np.maximum(measured, 1e-12))
        self._speed_noise = tuple(diagonal.ravel().tolist()) if min(measured) >= 0 else ()
