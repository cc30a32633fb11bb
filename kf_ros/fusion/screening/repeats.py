"""Finds the measurements of a driver that keeps sending its last reading."""

import math
from collections.abc import Callable
from typing import NamedTuple

from kf_ros.models.measurement import View
from kf_ros.sensors.control import Sample
from kf_ros.sensors.measurement import Measurement

FROZEN_NS = 3_000_000_000  # a driver may repeat a slow sensor's reading for less than this
CREEP = 0.05  # m/s or rad/s


class Repeat(NamedTuple):
    first_ns: int  # when the value first came
    is_aside: bool = False


class Repeats:
    def __init__(self) -> None:
        self._repeats: dict[tuple[Measurement, int], Repeat] = {}  # by source

    def copy(self) -> "Repeats":
        twin = Repeats()
        twin._repeats = self._repeats.copy()
        return twin

    def sets_aside(
        self,
        measurement: Measurement,
        sample: Sample,
        last: Sample | None,
        now: Callable[[], View],
        can_spare: bool,
    ) -> bool:
        key = measurement, sample.source
        known = self._repeats.pop(key, None)
        if last is None or last.values != sample.values:
            return False
        first_ns, was_aside = known or Repeat(last.t_ns)
        age_ns = sample.t_ns - first_ns
        if not (measurement.locates or measurement.orients) and self._has_frozen_fix(measurement):
            is_aside = True  # a height or a velocity goes with it
        elif not (measurement.follows_motion or can_spare):
            is_aside = False
        elif was_aside and age_ns > FROZEN_NS:  # it is no better once the robot stops
            is_aside = True
        else:
            is_aside = age_ns > measurement.steady_ns and _plainly_changes(measurement, now())
        self._repeats[key] = Repeat(first_ns, is_aside)
        return is_aside

    def _has_frozen_fix(self, measurement: Measurement) -> bool:
        return any(
            each.is_fix and each.sensor == measurement.sensor and repeat.is_aside
            for (each, _), repeat in self._repeats.items()
        )


def _plainly_changes(measurement: Measurement, view: View) -> bool:
    """Whether the robot moves, or for a heading, turns."""
    _, _, velocity, rate = view.kinematics[:4]
    change, J = (rate[2:], view.J[11:]) if measurement.orients else (velocity, view.J[6:8])
    return bool(math.hypot(*change) > CREEP + 3 * J.dot(view.P).dot(J.T).trace() ** 0.5)
