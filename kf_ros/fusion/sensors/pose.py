"""A pose from AMCL, SLAM or visual odometry: absolute, or differential as odometry."""

import math
from collections.abc import Sequence

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.fusion.aid import Aid
from kf_ros.fusion.controls import UNUSABLE, Entry
from kf_ros.fusion.sensors import compass
from kf_ros.fusion.sensors.base import FARTHEST_M, Intake, Unusable, require_finite
from kf_ros.models.base import TWIST_CONTROLS
from kf_ros.models.velocity import Velocity
from kf_ros.readings import Reading

FASTEST_MPS = 100.0  # a faster change is the source starting over, not motion


class Pose(Intake):
    value_count = 7

    def declare(self) -> None:
        self._position: Aid | None = None
        self._speed: Aid | None = None
        if not self.settings["differential"]:
            self._position, self._height = self.position_aids()
            self._heading = compass.declare(self)
            return
        model = self.system.model
        self.supply(TWIST_CONTROLS[:3], (0, 1, 2), "speed_", rank=1)
        if "velocity" in model.layout and not self.channel:
            size = len(model.layout.indices("velocity"))
            self._speed = self.aid(
                "speed",
                Velocity(slice(0, size)),
                noise_key="speed_noise",
                scale_index=self.error("speed_scale"),
                least_factor=1.0,
                patience_s=2.0,
                differentiate=self._twist,
            )
        self.supply(["wz"], [5], "turn_", rank=1)
        if self.channel:
            self.channel.differentiate, self.channel.timing = self._twist, "mean"

    def mounted(self) -> None:
        if not self.settings["differential"]:
            super().mounted()

    def entries(self, t_ns: int, reading: Reading) -> list[Entry]:
        values, covariance = reading.values, reading.covariance
        if self.settings["differential"]:
            return self._differential(t_ns, values)
        found = []
        if self._position is not None:
            size = self._position.model.size
            if not self.unmeasured(covariance, 6, 0):
                require_finite(values[:size], FARTHEST_M, "the position")
                noise = self.stated(covariance, 6, range(size), "noise")
                found.append((t_ns, self._position.part, 0, values[:size], noise))
            if self._height and values[2] is not None and not self.unmeasured(covariance, 6, 2):
                require_finite(values[2:3], FARTHEST_M, "the height")
                # A 2-D localiser leaves the variance of z at zero.
                noise = self.stated(covariance, 6, [2], "noise")
                found.append((t_ns, self._height.part, 0, values[2:3], noise))
        if self._heading and values[3] is not None and not self.unmeasured(covariance, 6, 5):
            require_finite(values[3:], 1e9, "the orientation")
            if compass.is_orientation(values[3:]):
                noise = self.stated(covariance, 6, [5], "heading_noise")
                found.append(compass.entry(self, self._heading, t_ns, values[3:], noise))
            else:
                text = f"its orientation is no rotation; set {self.key('use_orientation')}: false"
                self.say("orientation", text)
        return found

    def _differential(self, t_ns: int, values: tuple[float, ...]) -> list[Entry]:
        position = (*values[:2], values[2] or 0.0)
        require_finite(position, FARTHEST_M, "the position")
        if not compass.is_orientation(values[3:]):
            raise Unusable("invalid", "its orientation is no rotation; check the driver")
        orientation = compass.body_orientation(self, values[3:])
        if self.arm_m is not None:
            position = tuple(position - rot.matrix_from_quaternion(orientation) @ self.arm_m)
        pose = (*position, *orientation)
        found: list[Entry] = []
        if self.channel:
            # The message's covariance is that of the whole path so far, not of one step.
            speed, turn = self.settings["speed_noise"] ** 2, self.settings["turn_noise"] ** 2
            noise = (speed, speed, speed, UNUSABLE, UNUSABLE, turn)
            found.append((t_ns, self.channel.part, 0, pose, noise))
        if self._speed:
            found.append((t_ns, self._speed.part, 0, pose, ()))
        return found

    def _twist(
        self, start: Sequence[float], end: Sequence[float], dt_s: float
    ) -> tuple[float, ...]:
        turn = np.array(rot.vector_from_quaternion(rot.multiply(rot.inverse(start[3:]), end[3:])))
        move = np.subtract(end[:3], start[:3])
        if math.hypot(*move) > FASTEST_MPS * max(dt_s, 0.01):
            return (0.0,) * 6
        if self.system.model.yaw_index is not None:
            middle = rot.multiply(start[3:], rot.quaternion_from_vector((turn / 2).tolist()))
            move = move @ rot.matrix_from_quaternion(middle) / np.sinc(turn[2] / math.tau)
        return (*(move / dt_s).tolist(), *(turn / dt_s).tolist())
