"""A pose from AMCL, SLAM or visual odometry: absolute, or differential as odometry."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.core.rigid import Rigid
from kf_ros.readings import Reading
from kf_ros.sensors import compass, height, place
from kf_ros.sensors.base import FARTHEST_M, Unusable, require_finite
from kf_ros.sensors.control import UNUSABLE, Sample
from kf_ros.sensors.fault import RECALIBRATION, shows_arms
from kf_ros.sensors.measurement import Measurement
from kf_ros.sensors.odometry import Odometry
from kf_ros.sensors.speed import Speed

CROOKED_RAD, AHEAD_M = 0.15, 0.5
DISTURBED_REMEDY = "check that the source keeps its tracking"


class Pose(Odometry):
    value_count = 7
    slip_words = "its pose stalls or runs away; check that the source keeps its tracking"

    def declare(self) -> None:
        self._position: Measurement | None = None
        self._height: height.Height | None = None
        self._speed: Speed | None = None
        if not self.settings["differential"]:
            self._position, self._height = place.measure_position(self)
            self._heading = compass.declare(self, DISTURBED_REMEDY)
            if self._heading and self._position:
                self._heading.model.delay_index = self._position.model.delay_index
                self._declare_crooked(self._heading)
            return
        model = self.parts.model
        size = len(model.layout.indices("velocity")[: 3 if self.uses("z") else 2]) * self.uses("x")
        turn_axes = [5] if "wz" in model.controls and self.uses("yaw") else []
        self._speed = self.declare_odometry(size, turn_axes)
        if self._speed:
            self._speed.differentiate, self._speed.interval_ns = self._twist, 0
            if self.parts.rides and self.settings["may_fail"] and not self.settings["mount_xyz"]:
                self._declare_mounting(self._speed)
        if self.channel:
            self.channel.differentiate, self.channel.timing = self._twist, "mean"

    def declare_witnessed(self) -> None:
        if self._position or not self._height:
            super().declare_witnessed()
        if self._height:
            height.declare_witnessed(self, self._height)

    def _declare_mounting(self, speed: Speed) -> None:
        """A camera that is ahead of the axle or looks askew moves sideways, as no vehicle does."""
        arm = self.parts.add_dormant(f"{self.name}.arm", 2, "m")
        speed.model.arms = ((arm, 1.0),)
        speed.askew_index = askew = self.parts.add_dormant(f"{self.name}.askew", 2, "rad")
        self.fault(
            "mounting",
            RECALIBRATION,
            jumps={arm: AHEAD_M, askew: CROOKED_RAD, askew + 1: CROOKED_RAD},
            size=lambda now: shows_arms(now) * (self.name in self.site.unmounted),
        )

    def _declare_crooked(self, heading: Measurement) -> None:
        """A scanner or a camera seldom faces just as its mounting says, which the motion shows."""
        is_unset = "heading_bias.sigma" not in self.settings.given
        if is_unset and self.settings["may_fail"] and self.parts.model.controls:
            heading.bias_index = at = self.parts.add_dormant(f"{self.name}.heading_bias", 1, "rad")
            self.fault(
                "heading_bias",
                RECALIBRATION,
                jumps={at: CROOKED_RAD},
                may_begin=lambda now: not now.is_proven,
            )

    def mounted(self) -> None:
        if not self.settings["differential"]:
            super().mounted()

    def samples(self, t_ns: int, reading: Reading) -> list[Sample]:
        if self.settings["differential"]:
            return self._differential(t_ns, reading.values)
        values, covariance = self._in_map(reading)
        found = []
        if self._position is not None:
            size = self._position.model.size
            if not self.unmeasured(covariance, 6, 0):
                require_finite(values[:size], FARTHEST_M, "the position")
                noise = self.stated(covariance, 6, range(size), "noise")
                found.append(Sample(t_ns, self._position.part, 0, values[:size], noise))
        if self._height and values[2] is not None and not self.unmeasured(covariance, 6, 2):
            require_finite(values[2:3], FARTHEST_M, "the height")
            # A 2-D localiser leaves the variance of z at zero.
            noise = self.stated(covariance, 6, [2], "noise")
            found.append(Sample(t_ns, self._height.part, 0, values[2:3], noise))
        if self._heading and values[3] is not None and not self.unmeasured(covariance, 6, 5):
            require_finite(values[3:], 1e9, "the orientation")
            if compass.is_orientation(values[3:]):
                noise = self.stated(covariance, 6, [5], "heading_noise")
                found.append(compass.sample(self, self._heading.part, t_ns, values[3:], noise))
            else:
                text = f"its orientation is no rotation; set {self.key('use_orientation')}: false"
                self.say("orientation", text)
        return found

    def _in_map(self, reading: Reading) -> tuple[tuple[Any, ...], tuple[float, ...]]:
        frame = getattr(reading.frame, "reference", "").lstrip("/")
        map_frame = self.parts.config["map_frame"]
        if frame in ("", map_frame.lstrip("/")):
            return reading.values, reading.covariance
        if frame not in self.site.in_map:
            text = (
                f"its poses are in frame '{frame[:40]}', which no fixed transform joins to "
                f"'{map_frame}', and are used as they are; publish one on /tf_static, or set "
                f"{self.key('differential')}: true"
            )
            self.say("frame", text)
            return reading.values, reading.covariance
        require_finite(reading.values, FARTHEST_M, "the pose")
        outer, values = self.site.in_map[frame], reading.values
        pose = outer.then(Rigid(values[:3], values[3:]))
        return (*pose.xyz_m, *pose.orientation), outer.turned_covariance(reading.covariance)

    def _differential(self, t_ns: int, values: tuple[float, ...]) -> list[Sample]:
        position = (*values[:2], values[2] or 0.0)
        require_finite(position, FARTHEST_M, "the position")
        if not compass.is_orientation(values[3:]):
            raise Unusable("invalid", "its orientation is no rotation; check the driver")
        orientation = compass.body_orientation(self, values[3:])
        if self.arm_m is not None:
            position = tuple(position - rot.matrix_from_quaternion(orientation) @ self.arm_m)
        pose = (*position, *orientation)
        found: list[Sample] = []
        if self.channel:
            # The message's covariance is that of the whole path so far, not of one step.
            speed, turn = self.settings["speed_noise"] ** 2, self.settings["turn_noise"] ** 2
            speed = speed if self.uses("x") else UNUSABLE
            noise = (speed, speed, speed, UNUSABLE, UNUSABLE, turn)
            found.append(Sample(t_ns, self.channel.part, 0, pose, noise))
        if self._speed:
            found.append(Sample(t_ns, self._speed.part, 0, pose))
        return found

    def _twist(
        self, start: Sequence[float], end: Sequence[float], dt_s: float
    ) -> tuple[float, ...]:
        turn = np.array(rot.vector_from_quaternion(rot.multiply(rot.inverse(start[3:]), end[3:])))
        move = np.subtract(end[:3], start[:3])
        if self.parts.model.yaw_index is not None:
            middle = rot.multiply(start[3:], rot.quaternion_from_vector((turn / 2).tolist()))
            move = move @ rot.matrix_from_quaternion(middle) / np.sinc(turn[2] / math.tau)
        return (*(move / dt_s).tolist(), *(turn / dt_s).tolist())
