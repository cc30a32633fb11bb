"""Holds a receiver's velocity against its own fixes, stretch by stretch.

A velocity in the wrong frame or unit is so precise that the heading and the calibrations follow it,
and then the fixes seem to wander. Leaving it out as a mode does not undo that heading.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from kf_ros.fusion.status import Outcome, Status
from kf_ros.sensors.control import Sample
from kf_ros.sensors.measurement import Measurement

PLAIN_SIGMAS, MISS_SIGMAS = 6.0, 4.5  # of a fix: a stretch, and a miss, that are more than noise
SHORTEST_S, LONGEST_S, GAP_S = 1.0, 30.0, 2.5
MISFIT = 0.4  # as a share of the stretch; knots are off by 0.49
#: In stretches. The credit outlasts a reflection, and the sentence a straight on which it fits.
CREDIT, GUILTY, SENTENCE = -10, 3, 30


class Start(NamedTuple):
    t_ns: int
    fix_m: complex
    carried_m: complex


class Course(NamedTuple):
    """Of one receiver. Places and velocities are east + i north."""

    velocity: Sample
    carried_m: complex = 0j  # its integral so far
    start: Start | None = None  # of the stretch
    doubt: int = 0  # the stretches that did not fit, less those that did
    doubted_ns: int = 0  # when that last rose above zero
    is_stepping: bool = False  # the last fix was a step away from the estimate

    @property
    def is_wrong(self) -> bool:
        return self.doubt >= GUILTY

    def after_velocity(self, sample: Sample) -> "Course":
        if (dt_s := (sample.t_ns - self.velocity.t_ns) * 1e-9) > GAP_S:
            return self._replace(velocity=sample, start=None)
        mean_mps = (complex(*self.velocity.values) + complex(*sample.values)) / 2
        return self._replace(velocity=sample, carried_m=self.carried_m + mean_mps * dt_s)

    def after_fix(self, outcome: Outcome, sigma_m: float) -> "Course":
        (measurement, fix, fit), start = outcome, self.start
        if (ahead_s := (fix.t_ns - self.velocity.t_ns) * 1e-9) > GAP_S:
            return self
        carried_m = self.carried_m + complex(*self.velocity.values) * ahead_s
        now = Start(fix.t_ns, complex(*fix.values), carried_m)
        anew = self._replace(start=now, is_stepping=fit.is_step)
        if start is None or fit.is_step != self.is_stepping:  # a reflection begins or ends
            return anew
        if (span_s := (now.t_ns - start.t_ns) * 1e-9) > LONGEST_S:
            return anew
        moved_m, carried_m = now.fix_m - start.fix_m, now.carried_m - start.carried_m
        plain_m = PLAIN_SIGMAS * sigma_m + measurement.settings["velocity_noise"] * span_s
        # Wandering fixes must not end a stretch, unless the velocity is never filled in.
        if span_s < SHORTEST_S or abs(carried_m or moved_m) < plain_m:
            return self
        if (miss_m := abs(moved_m - carried_m)) < MISFIT * max(abs(moved_m), abs(carried_m)):
            return anew._replace(doubt=max(self.doubt - 1, CREDIT))
        if miss_m < MISS_SIGMAS * sigma_m:
            return self
        doubt = self.doubt + 1 if self.doubt + 1 < GUILTY else SENTENCE
        return anew._replace(doubt=doubt, doubted_ns=self.doubted_ns if self.doubt else fix.t_ns)


class Courses:
    """It is copied with the filter."""

    def __init__(self) -> None:
        self._courses: dict[str, Course] = {}

    @property
    def wrong(self) -> list[str]:
        return [sensor for sensor, course in self._courses.items() if course.is_wrong]

    def sets_aside(self, measurement: Measurement, sample: Sample) -> bool:
        if not (measurement.is_course and measurement.settings["may_fail"]):
            return False
        course = self._courses.get(measurement.sensor, Course(sample)).after_velocity(sample)
        self._courses = self._courses | {measurement.sensor: course}
        return course.is_wrong

    def has_misled(self, outcome: Outcome, status: Mapping[int, Status]) -> bool:
        """Takes in a fix. True once, if that shows a velocity in use to be wrong."""
        sensor, noise = outcome.measurement.sensor, status[outcome.sample.part].noise
        if (last := self._courses.get(sensor)) is None:
            return False
        course = last.after_fix(outcome, math.sqrt(noise.stated * max(noise.seen, 1.0)))
        self._courses = self._courses | {sensor: course}
        own = status.get(last.velocity.part)
        was_used = own is not None and own.last_ns > course.doubted_ns
        return was_used and course.is_wrong and not last.is_wrong
