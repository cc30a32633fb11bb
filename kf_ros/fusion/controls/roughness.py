"""A control's noise, learnt from its second differences.

Those also show vibration, which averages out, unless a slow sampling has made it white. Second
differences of short means show as much as those of the readings if the roughness is white, and far
less if it is vibration. Motion shows in the means too, so the axis with the least counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

from kf_ros.core.signals import Signal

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

    def averaged(self, rough: Sequence[float], most_sigma: float) -> Sequence[float]:
        """What is left of the roughness. Up to `most_sigma` on the first three axes, all of it."""
        if (shaking := sum(rough[:3]) / (3 * most_sigma * most_sigma)) <= 1:
            return rough
        share = max(1 / shaking, self.lasting_share)
        return [each * share for each in rough]


def raised(stated: Sequence[float], rough: Sequence[float]) -> list[float]:
    """The variance of each axis. A stated one within a factor of three is kept."""
    return [seen - 2 * own if seen > 3 * own else own for seen, own in zip(rough, stated)]


def with_motion(
    variances: Sequence[float], stated: Sequence[float], signal: Signal, share: float
) -> list[float]:
    """The first three axes, where in use, err by at least this share of their motion's variance."""
    # Twice the roughness, as under strong vibration the two differ by chance alone.
    least = [share * (swing - 2 * rough) for swing, rough in zip(signal.swing[:3], signal.rough)]
    first = [max(v, floor) if own >= 0 else v for v, floor, own in zip(variances, least, stated)]
    return [*first, *variances[3:]]
