"""What a sensor hands to the filter, and the streams of it that drive the model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from kf_ros.config import Settings

LEAST_GAIN = 0.1  # of a speed or a force: a negative one would pass for a reversed heading
FIRST_RATE_AXIS, TURN_AXIS = 3, 5
LEAP_SIGMAS = 12.0  # of a signal's roughness, that it may step by besides
UNUSABLE = -1.0  # in place of an axis's variance
#: For a stream of poses: from (previous, current, interval) to a twist.
Differentiate = Callable[[Sequence[float], Sequence[float], float], tuple[float, ...]]


class Sample(NamedTuple):
    """One checked reading of one channel or measurement. Samples sort into processing order."""

    t_ns: int
    part: int  # the number of its channel or measurement
    source: int  # tells beacons apart
    values: tuple[float, ...]
    #: A channel's variances; or a measurement's covariance, row by row, and empty if not stated.
    noise: tuple[float, ...] = ()


class Step(NamedTuple):
    """The most that some axes of a channel can change from one reading to the next."""

    axes: slice
    at_once: float
    per_s: float
    #: A count over an interval that was stamped too short may be off by this, over the interval.
    jitter: float = 0.0
    is_fault: bool = True  # even if the next reading confirms it

    def is_exceeded(
        self, new: Sequence[float], old: Sequence[float], T: float, rough: Sequence[float]
    ) -> bool:
        reach = self.at_once + self.per_s * T + self.jitter / T
        reach += LEAP_SIGMAS * math.sqrt(max(rough[self.axes]))
        return math.dist(new[self.axes], old[self.axes]) > reach


@dataclass
class Channel:
    """A stream of control readings from one sensor."""

    sensor: str
    settings: Settings
    part: int
    timing: str
    differentiate: Differentiate | None = None
    #: Its newest reading is this old by `time_offset` alone, which is no silence.
    late_s: float = 0.0
    largest_steps: Sequence[Step] = ()
    #: Roughness of the first three axes beyond this sigma, in a fast stream, is vibration, which
    #: averages out. The other axes shake along with them.
    most_noise: float = math.inf
    #: Per √Hz: those three err by at least this share of the motion that they have lately shown.
    motion_share: float = 0.0
    #: It counts ticks: it may well repeat a value, and a lone wild one is no motion.
    counts: bool = False

    @cached_property
    def least_leap(self) -> float:
        return min((step.at_once for step in self.largest_steps), default=math.inf)


class Source(NamedTuple):
    """One axis of a channel that can supply one control. A lower rank is preferred."""

    part: int
    axis: int
    rank: int
    noise_key: str
    bias_index: int | None = None
    scale_index: int | None = None
    #: The state that is added to it while it is wrong.
    error_index: int | None = None
    #: The state that says how much later than the other controls it is stamped.
    lag_index: int | None = None

    def corrected(self, reading: float, state: Sequence[float]) -> float:
        bias, gain, error = self.calibration(state)
        return (reading - bias) * gain + error

    def calibration(self, state: Sequence[float]) -> tuple[float, float, float]:
        """The bias, gain and error in: control = (reading − bias) × gain + error.

        The state holds 1 − gain, in which the control is linear however wrong the scale is.
        """
        bias, scale, error = self.bias_index, self.scale_index, self.error_index
        gain = 1.0 if scale is None else 1 - state[scale]
        return (
            0.0 if bias is None else state[bias],
            gain if gain > LEAST_GAIN or self.axis >= FIRST_RATE_AXIS else LEAST_GAIN,
            0.0 if error is None else state[error],
        )
