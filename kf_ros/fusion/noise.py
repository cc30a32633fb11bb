"""A measurement's noise: how much of it is white, and how much drifts.

The white part shows in the second differences of the residuals, which neither a wrong position nor
a wrong speed can raise, so the filter's own errors do not feed it. What lasts longer is left to
`widening.py`.
"""

import math
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

from kf_ros.core.arrays import Array, identity
from kf_ros.fusion.update import Fit
from kf_ros.fusion.widening import Widening
from kf_ros.sensors.control import Sample
from kf_ros.sensors.measurement import Measurement

RATE = 0.03
CLIP = 9.0  # no one reading counts for more than this many times the variance
MOST_CLIPPED = 3  # in a row, that a spike or a step can cause
TOLERANCE = 1.5  # a stated variance within this factor of what is seen is kept
MOST_FACTOR = 1e6
QUALITY_CHANGE = 4.0  # a stated variance that changes this much is another kind of solution


class DriftChange(NamedTuple):
    """What must be done to the state for the drift to have its new variance."""

    forget: bool
    added: float
    is_first: bool


class Noise(NamedTuple):
    seen: float  # the white variance over the stated one
    readings: int = 0
    stated: float = 0.0  # the variance of one axis, smoothed
    drift: float = 0.0  # its variance
    #: How often the error goes on the way it last moved: 1/4 if white, 1/2 if it walks.
    trend: float = 0.3
    clipped: int = 0  # readings in a row that were far noisier than expected
    widening: Widening = Widening()  # `stated` includes it

    @classmethod
    def initial(cls, measurement: Measurement) -> "Noise":
        return cls(_prior_share(measurement))

    @property
    def was_far_too_small(self) -> bool:
        return self.clipped > MOST_CLIPPED and self.seen > 10 * CLIP

    def white_share(self, measurement: Measurement) -> float:
        prior = _prior_share(measurement)
        off = self.seen / prior
        # Within the tolerance the prior; beyond its square what is seen; between them a ramp.
        if off > TOLERANCE:
            return prior * min((off / TOLERANCE) ** 2, off)
        return prior * max(min(off * TOLERANCE, 1.0) ** 2, min(off, 1.0))

    def of(
        self, measurement: Measurement, sample: Sample
    ) -> tuple["Noise", Array, DriftChange | None]:
        """The white noise R of this reading, and what its stated quality means for the drift."""
        stated = measurement.stated(sample) * self.widening.factor
        share = self.white_share(measurement)
        R, variance = stated * share, sum(stated.diagonal().tolist()) / len(stated)
        if (shortfall := measurement.least_variance - variance * share) > 0:
            R = R + identity(len(R)) * shortfall
        drift, better = measurement.drift, variance * QUALITY_CHANGE < self.stated
        # Beacons share one drift variance, and each may state its own noise.
        alone = drift is not None and len(drift.indices) == len(R)
        changed = not self.stated or alone and (better or variance > self.stated * QUALITY_CHANGE)
        smoothed = variance if changed else self.stated + 0.1 * (variance - self.stated)
        follows = drift is not None and drift.sigma is None
        drifting = measurement.drift_variance(smoothed, share) if follows else 0.0
        noise = Noise(
            self.seen, self.readings, smoothed, drifting, self.trend, self.clipped, self.widening
        )
        if not (changed and follows):
            return noise, R, None
        added = max(drifting - self.drift * (not better), 0.0)
        return noise, R, DriftChange(better, added, not self.stated)

    def learnt(
        self,
        measurement: Measurement,
        change: Sequence[float],
        last: Sequence[float],
        fit: Fit,
    ) -> "Noise":
        """Take in two changes in a row. Where the prediction is the vaguer, they are mostly its."""
        own = max(fit.predicted_variance - self.stated * max(self.seen, 1.0), 0.0)
        shown = math.dist(change, last) ** 2 / len(last) / (6 * self.stated * self.seen + 2 * own)
        seen = self.seen * (1 + max(RATE, 1 / (self.readings + 4)) * (min(shown, CLIP) - 1))
        clipped = (self.clipped + 1) * (shown > CLIP)
        if clipped > MOST_CLIPPED:
            seen *= math.sqrt(shown)
        seen = min(max(seen, measurement.least_factor), MOST_FACTOR)
        trend = self.trend + RATE * ((sum(map(mul, change, last)) > 0) - self.trend)
        return Noise(
            seen, self.readings + 1, self.stated, self.drift, trend, clipped, self.widening
        )

    def widened(self, source: int, fit: Fit, where: list[int], most_variance: float) -> "Noise":
        """`where` are the states of the position."""
        most = self.widening.factor * most_variance / self.stated
        if max(most, self.widening.factor) <= 1:
            return self
        wider = self.widening.after(source, fit.white.item(0), fit.H[0, where].tolist(), most)
        return self._replace(widening=wider)


def _prior_share(measurement: Measurement) -> float:
    drift = measurement.drift
    return measurement.white_share if drift is not None and drift.sigma is None else 1.0
