"""A control's reading that leapt further than any motion, and is held back."""

from collections.abc import Sequence
from typing import NamedTuple

from kf_ros.core.signals import Signal
from kf_ros.sensors.control import Channel

#: A driver may send a sound reading again for this long, or for so many of its periods.
HANG_S, HANG_PERIODS = 0.1, 3.5
CODE_MPS = 50.0  # a speed that leaps so far and stays is a bus's code for "not available"


class Leap(NamedTuple):
    value: Sequence[float]
    span_s: float  # that it stands for
    #: So many of its first axes cannot truly stay as they are. If they do, a read has failed.
    restless: int

    @classmethod
    def of(
        cls, channel: Channel, signal: Signal, new: Sequence[float], old: Sequence[float], T: float
    ) -> "Leap":
        if channel.counts:
            return cls(new, T, int(abs(new[0] - old[0]) > CODE_MPS))
        return cls(new, T, len(new) * signal.cannot_keep(new))

    def is_repeated_by(self, value: Sequence[float]) -> bool:
        return self.restless > 0 and value[: self.restless] == self.value[: self.restless]

    def hangs(self, period_s: float) -> bool:
        return self.restless > 0 and self.span_s > max(HANG_S, HANG_PERIODS * period_s)
