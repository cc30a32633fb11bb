"""An IMU: acceleration and angular rate as controls, and its yaw as an opt-in heading."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.models.inertial import GRAVITY_MPS2
from kf_ros.readings import Reading
from kf_ros.sensors import compass, leaving_out
from kf_ros.sensors.base import BaseSensor, Unusable, require_finite
from kf_ros.sensors.control import UNUSABLE, Sample, Step
from kf_ros.sensors.fault import (
    RECALIBRATION,
    Rates,
    Situation,
    ahead,
    behind,
    shows_arms,
    still_hidden,
)
from kf_ros.sensors.imu_checks import ImuChecks

FASTEST_RADPS = 5000.0  # admits a driver that sends degrees, so that it can be told so
HARDEST_MPS2 = 2000.0
CHECK_NS = 90_000_000
TO_SI = {"m/s^2": 1.0, "g": GRAVITY_MPS2, "rad/s": 1.0, "deg/s": math.radians(1)}
#: No robot changes its turn rate faster, in rad/s and rad/s², unless it is knocked.
TURN_STEP = Step(slice(3, 6), 0.3, 20.0)
#: In m/s² and m/s³. A bump can do more, but it lasts for several readings, and they differ.
FORCE_STEP = Step(slice(0, 3), 4.0, 100.0, is_fault=False)
MOST_NOISE_MPS2 = 0.13
#: A data sheet gives the noise at rest. On the move, axes that are not square or not linear add
#: about this share of the force, which would else pass for a jump of the bias.
MOTION_SHARE = 0.01
WRONG = Rates(0.003, 0.3)
MISFIT = "its readings do not fit the motion; check its mounting, cable and driver"
WRONG_NOISE = {0: 1.0, 1: 1.0, 2: 1.0, 3: 0.1, 4: 0.1, 5: 0.14}  # m/s/√s and rad/√s
GYRO_JUMP_RADPS, ACCEL_JUMP_MPS2 = 0.02, 0.1
FIRST_GYRO_JUMP_RADPS = 0.2  # a driver that takes its zero while the robot turns
#: Vibration that clips on one side looks like a large bias. A gyro's has turned the heading by the
#: time it shows, and would pass for a wrong scale or arm, or a drift of the fixes.
RECTIFIES, RECTIFIED_MPS2, RECTIFIED_RADPS, UNNOTICED_RAD = Rates(3e-5, 1.0), 2.0, 0.07, 0.05
#: A wrong sign, range or way up. That is a mistake of the set-up, so the first turns show it.
WRONG_SCALE, SCALE_SHOWN_RAD = Rates(5e-5, 0.05, pulsed=True), math.tau
WRONG_SCALE_M = 30.0  # how far that takes the track off after a turn
#: A chip that resets on the move comes back in another range.
NEW_RANGE = Rates(1e-5, 0.1)
OWN_ARM_M = (0.5, 0.2)  # how far ahead and to the side it may sit, if nobody said
_ZERO, _OFF = (0.0, 0.0, 0.0), (UNUSABLE,) * 3
_NEVER_FILLED = (0.0, 0.0, 0.0, 1.0)


class Imu(BaseSensor):
    value_count, value_names = 10, ("ax", "ay", "az", "wx", "wy", "wz")
    _uses_accel = False

    def declare(self) -> None:
        settings, wanted = self.settings, self.parts.model.controls
        # Wheels can stand in for its turn rate, and another IMU for all of it.
        errors = {
            axis: self.parts.add_transient(f"{self.name}.{name}_error")
            for axis, name in enumerate(self.value_names)
            if name in wanted and (name == "wz" or self.parts.imus > 1)
        }
        self.supply(("ax", "ay", "az"), (0, 1, 2), "accel_", 0, errors)
        self.supply(("wx", "wy", "wz"), (3, 4, 5), "gyro_", 0, errors)
        if self.channel:
            self.channel.largest_steps = TURN_STEP, FORCE_STEP
            self.channel.most_noise = MOST_NOISE_MPS2
            self.channel.motion_share = MOTION_SHARE * self.parts.model.is_strapdown
            self._declare_faults(self.channel.part)
        self._wanted = [name in wanted for name in ("ax", "ay", "az", "wx", "wy", "wz")]
        self._heading = compass.declare(self)
        self._accel_scale = TO_SI[settings["accel_unit"]]
        self._gyro_scale = TO_SI[settings["gyro_unit"]]
        self._clockwise = settings["gyro_clockwise"]
        self._needs_gravity = self.parts.model.is_strapdown
        self._adds_gravity = self._needs_gravity and settings["gravity_removed"]

    def _about_up(self, error: str) -> list[int]:
        """The state of this error of the gyro about the z axis, if it is estimated."""
        return self.parts.layout.indices(f"{self.name}.{error}")[-1:]

    def _declare_faults(self, part: int) -> None:
        self.fault(
            "wrong", WRONG, words=MISFIT, channel=part, noise=WRONG_NOISE, shows_in_signal=True
        )
        self.fault(
            "bias",
            RECALIBRATION,
            jumps=self.jumps(gyro_bias=GYRO_JUMP_RADPS, accel_bias=ACCEL_JUMP_MPS2),
            start_jumps=dict.fromkeys(self._about_up("gyro_bias"), FIRST_GYRO_JUMP_RADPS),
        )

    def declare_witnessed(self) -> None:
        parts = self.parts
        self._declare_force_steps()
        leaving_out.of_controls(self, "wrong", MISFIT)
        if self._heading and parts.tests_heading:
            compass.declare_step(self, self._heading)
        steers = parts.model.rolls or parts.rides  # only then does the course show the heading
        yaw = parts.model.yaw_index if steers and parts.is_absolute else None
        if (bias := self._about_up("gyro_bias")) and yaw is not None:
            # A strapdown would take a wrong scale for it, so its gyro must have been seen right.
            self.fault(
                "bias",
                RECTIFIES,
                jumps={bias[0]: RECTIFIED_RADPS, yaw: UNNOTICED_RAD},
                size=lambda now: float(parts.model.rolls or now.is_proven),
            )
        if parts.rides and not parts.rests_on_imu and self._is_main:
            self._declare_own_arm()
            self.note_mount()
        if (scale := self._about_up("gyro_scale")) and parts.is_absolute:
            self._declare_wrong_scale(scale[0])
            if yaw is not None:
                jumps = {scale[0]: 1.0, yaw: UNNOTICED_RAD}
                self.fault("scale", NEW_RANGE, jumps=jumps, may_begin=self._range_shows)

    @property
    def _is_main(self) -> bool:
        """Of several, one that is asked for its heading may be only a compass."""
        channels = (self.parts.channels[each.part] for each in self.parts.sources[0])
        return min(channels, key=lambda each: each.settings["use_orientation"]) is self.channel

    def _range_shows(self, now: Situation) -> bool:
        """Only these conditions keep it from explaining away a frozen signal or a slide."""
        is_seen = not now.is_suspect if self.parts.rests_on_imu else now.sources_disagree
        return now.is_proven and is_seen

    def _declare_force_steps(self) -> None:
        """A mode for each direction, as good readings in one would speak against a common one."""
        parts, height = self.parts, tuple(self.parts.model.position_indices[2:])
        bias, known = parts.layout.indices(f"{self.name}.accel_bias"), parts.measurements.values()
        has_ranges = any(each.is_range for each in known)
        if height and (has_ranges or any(each.reads == height for each in known)):
            self.fault("bias", RECTIFIES, jumps=dict.fromkeys(bias[2:], RECTIFIED_MPS2))
        # A free body takes a level one for a tilt, and would only learn one from reflections.
        if parts.rides and parts.is_absolute:
            self.fault("bias", RECTIFIES, jumps=dict.fromkeys(bias[:2], RECTIFIED_MPS2))

    def _witnesses(self) -> list[int]:
        """What rules out a mistake of the set-up, which would else explain away a vehicle's slide.

        Without wheels, such a mistake can pass for well through several turns.
        """
        located = [part for part, each in self.parts.measurements.items() if each.locates]
        return located if self.parts.rides and not self.parts.rests_on_imu else []

    def _declare_own_arm(self) -> None:
        """The state is the IMU's, but base_link is where the wheels turn, and all count from it."""
        parts = self.parts
        if self.settings["mount_xyz"] or not self.settings["may_fail"]:
            return
        others = {index + k: OWN_ARM_M[k] for index in parts.arm_indices for k in range(2)}
        arm = parts.add_dormant(f"{self.name}.arm", 2, "m")
        parts.base_arms = ((arm, -1.0),)
        parts.arm_indices.append(arm)
        for each in parts.measurements.values():
            each.add_arms(parts.base_arms)
        own = {arm + k: OWN_ARM_M[k] for k in range(2)}
        # It moves the wheels' speed in each turn, however rough the positions are.
        hidden = partial(still_hidden, max(OWN_ARM_M), self._witnesses(), is_plain=True)

        def size(now: Situation) -> float:
            return shows_arms(now) * parts.seeks_base * hidden(now)

        fault = partial(self.fault, "arm", RECALIBRATION, size=size)
        fault(jumps=own, hidden_in=ahead)
        if others:  # an antenna often sits right by it
            fault(jumps=own | others, hidden_in=lambda motion: [*ahead(motion), *behind(motion)])

    def note_mount(self) -> None:
        super().note_mount()
        if f"{self.name}.arm" in self.parts.layout:
            self.parts.seeks_base = self.name in self.site.unmounted

    def _declare_wrong_scale(self, scale: int) -> None:
        """The wheels' turn scale was learnt from the gyro's, and falls with it. A compass that
        disagrees is the likelier wrong, so it is no witness."""
        turns = self.parts.sources[self.parts.model.controls.index("wz")]
        learnt = [each.scale_index for each in turns if each.rank and each.scale_index]
        hidden = partial(still_hidden, WRONG_SCALE_M, self._witnesses())
        self.fault(
            "scale",
            WRONG_SCALE,
            jumps=dict.fromkeys([scale, *learnt], 1.0),
            size=lambda now: (now.turned_rad < SCALE_SHOWN_RAD) * hidden(now),
            voids={self._heading.part} if self._heading else set(),
            is_neutral=True,
        )

    def forget(self) -> None:
        super().forget()
        self._checks = ImuChecks(self, "az" in self.parts.model.controls)
        self._checked_ns = -(2**63)
        self._orientation_moves = False

    def mounted(self) -> None:
        """Of several, only one that gives forces says where the state is: another is a compass."""
        parts = self.parts
        if parts.model.is_strapdown and (self._uses_accel or parts.imus == 1):
            parts.model.imu_arm_m = self.arm_m

    def samples(self, t_ns: int, reading: Reading) -> list[Sample]:
        six, absent = reading.values[:6], None
        if None in six:
            absent = [value is None for value in six]
            if all(absent):
                return self._heading_samples(t_ns, reading) if self._heading else []
            six = tuple(0.0 if value is None else value for value in six)
        if reading.values[2] == 0 and not any(six) and self._checks.expects_weight:
            raise Unusable("zeros", "it reads nothing but zeros; check its cable and driver")
        if (reading.covariance, absent) != self.noise_key:
            self._read_covariance(reading.covariance, absent or [False] * 6)
            self.noise_key = (reading.covariance, absent)
        if self._uses_gyro and not math.isfinite(sum(six[3:])):
            six = (*six[:3], *(six[3 + k] if k in self._gyro_axes else 0.0 for k in range(3)))
        if self._converts:
            six = (
                *self._in_body(six[:3], self._accel_scale),
                *self._in_body(six[3:], self._gyro_scale),
            )
        if not math.hypot(*six) < HARDEST_MPS2:
            six = (
                *self._checked(six[:3], self._uses_accel, HARDEST_MPS2, "the acceleration"),
                *self._checked(six[3:], self._uses_gyro, FASTEST_RADPS, "the angular rate"),
            )
        if self._clockwise:
            six = (*six[:5], -six[5])
        if self._adds_gravity:
            six = (*self._with_gravity(six[:3], reading.values[6:]), *six[3:])
        if not 0 <= t_ns - self._checked_ns <= CHECK_NS:
            self._checked_ns = t_ns
            self._checks.look(t_ns, six[:3] if self._has_accel else None, six[3:], self._uses_gyro)

        found = self._heading_samples(t_ns, reading) if self._heading else []
        if self.channel and (self._uses_accel or self._uses_gyro):
            noise = self._noise
            if self._needs_gravity and not self._checks.feels_gravity:
                noise = _OFF + noise[3:]  # coasting beats falling
            if self._checks.reads_degrees:
                noise = noise[:3] + _OFF
            found.append(Sample(t_ns, self.channel.part, 0, six, noise))
        return found

    @staticmethod
    def _checked(field: Sequence[float], used: bool, limit: float, what: str) -> Sequence[float]:
        """A bad value in a field that the model does not use must not cost the other field."""
        if used:
            require_finite(field, limit, what)
        return field if math.hypot(*field) < limit else _ZERO

    def _in_body(self, vector: Sequence[float], scale: float) -> Sequence[float]:
        x, y, z = vector
        if self.body_from_sensor is None:
            return vector if scale == 1 else (x * scale, y * scale, z * scale)
        return [(a * x + b * y + c * z) * scale for a, b, c in self.body_from_sensor.tolist()]

    def _with_gravity(self, accel: Sequence[float], quaternion: Sequence[Any]) -> Sequence[float]:
        up = np.array([0.0, 0.0, 1.0])
        if compass.is_orientation(quaternion) and tuple(quaternion) != _NEVER_FILLED:
            up = rot.matrix_from_quaternion(compass.body_orientation(self, quaternion))[2]
        return list((accel + up * GRAVITY_MPS2).tolist())

    def _read_covariance(self, covariance: Sequence[float], absent: list[bool]) -> None:
        accel = self._field(covariance[:9], absent[:3], self._wanted[:3], "accel")
        gyro = self._field(covariance[9:18], absent[3:], self._wanted[3:], "gyro")
        self._noise = (*accel, *gyro)
        scaled = (self._accel_scale, self._gyro_scale) != (1.0, 1.0)
        self._converts = scaled or self.body_from_sensor is not None
        self._uses_accel, self._uses_gyro = accel != _OFF, gyro != _OFF
        self.mounted()
        self._has_accel = not any(absent[:3]) and not self._flagged(covariance[:9])

    def _flagged(self, covariance: Sequence[float]) -> bool:
        return bool(covariance and covariance[0] == -1 and self.settings["use_covariance"])

    def _field(
        self, covariance: Sequence[float], absent: list[bool], wanted: list[bool], name: str
    ) -> tuple[float, ...]:
        """The variance of each body axis of the accelerometer or the gyro."""
        mixing = np.eye(3) if self.body_from_sensor is None else self.body_from_sensor**2
        axes = [
            axis
            for axis in range(3)
            if mixing[wanted, axis].sum() > 1e-6 and not self.unmeasured(covariance, 3, axis)
            if not absent[axis]
        ]
        if name == "gyro":
            self._gyro_axes = axes
        if not axes:
            return _OFF
        if self._flagged(covariance):
            self._say_flagged(name)
            return _OFF
        variances = np.zeros(3)
        variances[axes] = self.variances(covariance, 3, axes, f"{name}_noise")
        if name == "gyro" and self.stated(covariance, 3, axes, "gyro_noise"):
            variances *= self._gyro_scale**2
        elif name == "accel" and self.stated(covariance, 3, axes, "accel_noise"):
            variances *= self._accel_scale**2
        known = mixing[:, axes].sum(axis=1) > 0.9
        return tuple(np.where(known & wanted, mixing @ variances, UNUSABLE).tolist())

    def _say_flagged(self, name: str) -> None:
        text = f"its {name} is marked absent (covariance[0] = -1) and is skipped; "
        self.say(f"no {name}", f"{text}set {self.key('use_covariance')}: false to use it")

    def _heading_samples(self, t_ns: int, reading: Reading) -> list[Sample]:
        assert self._heading is not None
        quaternion, covariance = reading.values[6:], reading.covariance[18:]
        if quaternion[0] is None or self.unmeasured(covariance, 3, 2):
            return []
        if self._flagged(covariance):
            self._say_flagged("orientation")
            return []
        require_finite(quaternion, 1e9, "the orientation")
        self._orientation_moves |= tuple(quaternion) != _NEVER_FILLED
        # A CSV file has no default to leave in place: its yaw of zero is meant.
        unfilled = covariance and not self._orientation_moves
        if unfilled or not compass.is_orientation(quaternion):
            text = "its orientation is not filled in, and is skipped; mend the driver or set "
            self.say("orientation", f"{text}{self.key('use_orientation')}: false")
            return []
        noise = self.stated(covariance, 3, [2], "heading_noise")
        return [compass.sample(self, self._heading.part, t_ns, quaternion, noise)]
