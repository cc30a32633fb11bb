"""The yaw of an orientation as a heading, for IMUs and poses alike."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from kf_ros.core import rotation as rot
from kf_ros.core.arrays import Array
from kf_ros.models.heading import Heading
from kf_ros.models.measurement import View
from kf_ros.sensors.base import BaseSensor
from kf_ros.sensors.control import Sample
from kf_ros.sensors.fault import Rates, Situation
from kf_ros.sensors.measurement import Absolute, Measurement, Seed

DISTURBED, DISTURBED_WALK = Rates(0.002, 0.1), 0.4  # rad/√s
#: A slow error passes for the gyro's, so a filter without the compass runs for the motion to judge.
MISLEADS, MISLEADS_MEMORY_S = Rates(2e-4, 0.03), 300.0
STEPS, STEP_RAD = Rates(0.002, 0.2), 1.5
LEAP_RADPS = 2.0  # any slower, it may show a turn that the gyro missed
PATIENCE_S = 30.0
INTERVAL_NS = 105_000_000  # faster readings repeat the same drift


class Compass(Absolute):
    orients = sees_heading = True

    def leaps(self, last: Sample, sample: Sample) -> bool:
        turn_rad = rot.wrap(sample.values[0] - last.values[0])
        return abs(turn_rad) > LEAP_RADPS * (sample.t_ns - last.t_ns) * 1e-9

    def seeds(self, view: View, sample: Sample, R: Array) -> list[Seed]:
        x, T = view.model.turn(view.x, self.linearise(view, sample)[0].item())
        return [seed._replace(x=x, F=T) for seed in super().seeds(view, sample, R)]


def declare(
    sensor: BaseSensor, remedy: str = "keep it from magnets and motors"
) -> Measurement | None:
    yaw_index = sensor.parts.model.yaw_index
    wanted = sensor.uses("yaw") if sensor.settings["axes"] else sensor.settings["use_orientation"]
    if yaw_index is None or not wanted:
        return None
    compass = Compass(
        sensor.name,
        "heading",
        sensor.settings,
        Heading(),
        "heading_noise",
        reads=(yaw_index,),
        bias_index=sensor.error("heading_bias"),
        patience_s=PATIENCE_S,
        interval_ns=INTERVAL_NS,
    )
    sensor.measure(compass, "heading_drift")
    words = f"its heading wanders from the robot's turning; {remedy}, or set "
    fault = partial(
        sensor.fault,
        "disturbed",
        words=f"{words}{sensor.key('use_orientation')}: false",
        size=lambda situation: float(compass.part in situation.stated_sigmas),
    )
    fault(DISTURBED, walks=sensor.jumps(heading_drift=DISTURBED_WALK))
    fault(MISLEADS, voids={compass.part}, is_neutral=True, memory_s=MISLEADS_MEMORY_S)
    return compass


def declare_step(sensor: BaseSensor, compass: Measurement) -> None:
    """Its zero leaps and stays. Held as a drift, that would fade and drag the heading along.

    A pose has no such mode, as its yaw leaps when its source finds the robot again.
    """

    def knows_better(now: Situation) -> bool:
        """Until the motion has tested it, the first zero may be the wrong one."""
        is_tested = now.is_proven if sensor.parts.rests_on_imu else now.has_moved
        return is_tested and compass.part in now.leapt

    compass.offset_index = at = sensor.parts.add_hidden(f"{sensor.name}.heading_step")
    sensor.fault(
        "stepped",
        STEPS,
        words="its heading jumped while the robot did not turn, which is allowed for; "
        "keep it from magnets, and its driver from calibrating on the move",
        jumps={at: STEP_RAD},
        may_begin=knows_better,
        is_sudden=True,
    )


def is_orientation(quaternion: Sequence[Any]) -> bool:
    return None not in quaternion and abs(math.hypot(*quaternion) - 1) < 0.05


def body_orientation(sensor: BaseSensor, quaternion: Sequence[float]) -> rot.Quaternion:
    return rot.multiply(quaternion, rot.inverse(sensor.mount.orientation))


def sample(
    sensor: BaseSensor, part: int, t_ns: int, quaternion: Sequence[float], noise: tuple[float, ...]
) -> Sample:
    yaw_rad = rot.rpy_from_quaternion(body_orientation(sensor, quaternion))[2]
    if sensor.settings["heading_clockwise"]:
        yaw_rad = math.pi / 2 - yaw_rad  # from north
    return Sample(t_ns, part, 0, (yaw_rad + sensor.settings["heading_offset"],), noise)
