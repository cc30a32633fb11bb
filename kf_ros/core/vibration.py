"""Tells vibration, which averages out, from roughness that a slow sampling has made white.

Second differences of short means show as much as those of the readings if the roughness is white,
and far less if it is vibration. Motion shows in the means too, so the axis with the least counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

MEAN_NS = 70_000_000  # their differences show about 6 Hz: above most motion, and below most motors
RATE = 0.03
#: The means of white noise show about 0.4 on the least of six axes, and real vibration under 0.15.
WHITE, STEEPNESS = 0.3, 4


class Vibration(NamedTuple):
    t_ns: int
    area: Sequence[float]
    means: tuple[Sequence[float], ...] = ()  # the last two
    #: By axis: the variance of one reading, as the means show it and as the readings do.
    slow: Sequence[float] = ()
    fast: Sequence[float] = ()
    lasting_share: float = 0.0  # of the roughness: from 0 if it averages out, to 1 if it is white

    def after(
        self, t_ns: int, area: Sequence[float], rough: Sequence[float], period_s: float
    ) -> "Vibration":
        """`area` is the integral of the readings, and `rough` what their differences show."""
        if t_ns - self.t_ns < MEAN_NS:
            return self
        span_s = (t_ns - self.t_ns) * 1e-9
        mean = [(new - old) / span_s for new, old in zip(area, self.area)]
        if len(self.means) < 2:
            zeros = [0.0] * len(area)
            return Vibration(t_ns, area, (*self.means, mean), zeros, zeros)
        (older, old), count = self.means, span_s / period_s
        bends = ((n - o - o + p) ** 2 / 6 * count for n, o, p in zip(mean, old, older))
        slow = [usual + RATE * (bend - usual) for usual, bend in zip(self.slow, bends)]
        fast = [usual + RATE * (each - usual) for usual, each in zip(self.fast, rough)]
        least = min((s / f for s, f in zip(slow, fast) if f > 1e-12), default=0.0)
        return Vibration(t_ns, area, (old, mean), slow, fast, min(least / WHITE, 1.0) ** STEEPNESS)
