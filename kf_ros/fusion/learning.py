"""Learns how much of an aid's error is white, and how much drifts, from its innovations.

Both follow the gradient of the innovations' likelihood. Large innovations raise both. Innovations
that keep their sign raise the drift and lower the white noise; those that alternate do the reverse.
"""

import math
from operator import mul
from typing import NamedTuple

from kf_ros.fusion.aid import Aid

RATE = 0.03
DRIFT_RATE = 0.3
DRIFT_FADE_S = 100.0
LEAST_DRIFT_SHARE = 0.1
RANGE_DRIFT_SHARE = 0.2
CLIP = 3.0


class Noise(NamedTuple):
    """Variances as multiples of the stated variance."""

    white: float = 1.0
    drift: float = 0.0
    seen: int = 0

    @classmethod
    def initial(cls, aid: Aid) -> "Noise":
        return cls(0.5 if _splits(aid) else 1.0)

    def drift_factor(self, aid: Aid) -> float:
        if _splits(aid):
            rest = max(1 - self.white, LEAST_DRIFT_SHARE * max(self.white, 1.0))
            return max(self.drift, rest / (1 + aid.offset_ratio))
        return max(self.drift, RANGE_DRIFT_SHARE * self.white)

    def widened(self, aid: Aid) -> "Noise":
        """After readings so scattered that all were refused."""
        return self._replace(white=min(4 * self.white, aid.most_factor), seen=0)

    def learned(
        self,
        aid: Aid,
        white: list[float],
        past: list[float],
        gain: float,
        drift_share: float,
        dt_s: float,
    ) -> tuple["Noise", list[float]]:
        """Take in one whitened innovation. Also returns the new `past`, their fading sum.

        `gain` is the part of the innovation's variance that is not white noise, and `drift_share`
        the part of the rest that the drift supplied.
        """
        white = [CLIP if each > CLIP else -CLIP if each < -CLIP else each for each in white]
        size = math.hypot(*white) ** 2 / len(white) - 1
        memory = gain * (2 - gain)  # scales `past` to unit variance
        trend = sum(map(mul, white, past)) / len(white) * math.sqrt(memory)
        lag = math.sqrt(gain) * (1 - gain) / (2 - gain) ** 1.5

        rate = max(RATE, 1 / (self.seen + 4))
        slope = size * (1 - gain) / (2 - gain) - lag * trend
        factor = self.white * math.exp(min(max(2 * rate * slope, -0.5), 0.5))
        drift = 0.0
        if aid.drift_index is not None and aid.drift_sigma is None:
            slope = drift_share * (size * gain / (2 - gain) / 2 + lag * trend)
            change = max(DRIFT_RATE, rate) * slope / math.sqrt(gain + 0.01) - dt_s / DRIFT_FADE_S
            drift = self.drift_factor(aid) * math.exp(min(max(change, -0.5), 0.5))
        return (
            Noise(
                min(max(factor, aid.least_factor), aid.most_factor),
                min(drift, aid.most_drift_factor * max(factor, 1.0)),
                self.seen + 1,
            ),
            [new + old * (1 - gain) for new, old in zip(white, past)],
        )


def _splits(aid: Aid) -> bool:
    """Whether the stated noise is the whole error, to be shared between white and drift."""
    return aid.drift_index is not None and aid.drift_sigma is None and aid.role != "range"
