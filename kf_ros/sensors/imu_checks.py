"""Spots an IMU whose units or mounting are wrong. It tells; it never rescales."""

import math
from collections.abc import Sequence

from kf_ros.core.rotation import tilt_from_gravity
from kf_ros.models.inertial import GRAVITY_MPS2
from kf_ros.sensors.base import BaseSensor

MOST_TILT_RAD = math.radians(40)
AVERAGED = 20
#: A wrong range is off by a factor of two at least. Once it has read 1 g, it is a manoeuvre.
WRONG_RANGE = 1.6


def has_wrong_range(force_mps2: Sequence[float], size_mps2: float) -> bool:
    """Vibration raises the mean size and lowers the size of the mean, so each judges one side."""
    too_large = math.hypot(*force_mps2) > GRAVITY_MPS2 * WRONG_RANGE
    return too_large or size_mps2 < GRAVITY_MPS2 / WRONG_RANGE


def gravity_fault(force_mps2: Sequence[float], size_mps2: float) -> tuple[str, str]:
    """What is wrong with this mean acceleration and mean size, and the setting that mends it."""
    if size_mps2 < 3.0:
        if 0.7 < math.hypot(*force_mps2) < 1.3 and size_mps2 < 1.5:
            return f"the acceleration reads {size_mps2:.2f}, so it is in g", "accel_unit: g"
        text = f"the acceleration reads {size_mps2:.2f} m/s², so gravity has been removed"
        return text, "gravity_removed: true"
    if has_wrong_range(force_mps2, size_mps2):
        text = f"the acceleration reads {size_mps2:.1f} m/s² where gravity is 9.8, so its range "
        return text + "is wrong; mend the driver's full-scale setting", ""
    if force_mps2[2] < math.hypot(*force_mps2) * math.cos(MOST_TILT_RAD):
        roll, pitch = tilt_from_gravity(force_mps2)
        reads = ", ".join(f"{value:.1f}" for value in force_mps2)
        text = f"gravity points the wrong way: the acceleration is ({reads}), not (0, 0, 9.8)"
        return text, f"mount_rpy: [{roll:.3f}, {pitch:.3f}, 0.0]"
    return "", ""


class ImuChecks:
    def __init__(self, sensor: BaseSensor, uses_gravity: bool) -> None:
        self._sensor, self._uses_gravity = sensor, uses_gravity
        self.feels_gravity, self.reads_degrees = True, False
        self._has_read_g = False
        self._count, self._force, self._size = 0, [0.0, 0.0, 0.0], 0.0
        self._too_fast = self._spinning = 0

    @property
    def expects_weight(self) -> bool:
        """Whether it has been feeling gravity, so that exact zeros cannot be a measurement."""
        return self._size > GRAVITY_MPS2 * 0.8 and not self._sensor.settings["gravity_removed"]

    def look(
        self, t_ns: int, accel: Sequence[float] | None, gyro: Sequence[float], uses_gyro: bool
    ) -> None:
        if accel is not None and math.hypot(*accel) < 1e4 and (uses_gyro or self._uses_gravity):
            self._check_gravity(accel)
        if uses_gyro:
            self._check_rate(t_ns, gyro[2])

    def _check_gravity(self, accel: Sequence[float]) -> None:
        sensor = self._sensor
        self._count += 1
        rate = 1 / min(self._count, AVERAGED)
        self._force = [mean + rate * (value - mean) for mean, value in zip(self._force, accel)]
        self._size += rate * (math.hypot(*accel) - self._size)
        self.feels_gravity = self._size >= 3.0
        if self._count < 5:
            return
        self._has_read_g |= not has_wrong_range(self._force, self._size)
        self.feels_gravity &= self._has_read_g
        cause, remedy = gravity_fault(self._force, self._size)
        if remedy.startswith("mount"):
            if sensor.parts.config["ground_vehicle"]:
                sensor.say("gravity", f"{cause}; publish /tf_static or set {sensor.key(remedy)}")
        elif not remedy:
            if self._uses_gravity and not self.feels_gravity:
                sensor.say("gravity", cause)
        elif self._uses_gravity or not sensor.settings["gravity_removed"]:
            # A model that only uses the gyro loses nothing but this check.
            sensor.say("gravity", f"{cause}; set {sensor.key(remedy)}", once=not self._uses_gravity)

    def _check_rate(self, t_ns: int, rate: float) -> None:
        sensor, (wheel_ns, wheel_rate) = self._sensor, self._sensor.site.wheel_turn
        compared = abs(t_ns - wheel_ns) < 1.5e9 and abs(wheel_rate) > 0.05
        self._spinning = self._spinning + 1 if abs(rate) > 5 and not compared else 0
        wrong = (
            abs(rate) > 15
            or self._spinning > AVERAGED
            or (compared and 25 < abs(rate / wheel_rate) < 120)
        )
        self._too_fast = min(self._too_fast + 1, 10) if wrong else max(self._too_fast - 1, 0)
        if compared and 0.5 < abs(rate / wheel_rate) < 2 and not self._too_fast:
            self.reads_degrees = False
        if wrong and self._too_fast >= 5:
            self.reads_degrees |= compared and abs(rate / wheel_rate) > 25
            wheels = f" where the wheels say {wheel_rate:.2f}" if compared else ""
            text = f"the gyro reads {rate:.1f}{wheels}, so it is in degrees per second; "
            sensor.say("degrees", f"{text}set {sensor.key('gyro_unit')}: deg/s")
