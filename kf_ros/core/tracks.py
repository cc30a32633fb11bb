"""Constant-velocity filters in the plane, in plain numbers so that several cost next to nothing.

Points are complex, and both axes share one covariance.
"""

import math
from itertools import product
from typing import NamedTuple

DENSITIES = (1.0, 0.01, 0.1, 10.0, 100.0)  # of the acceleration, m²/s³: from a mower to a racer
WHITE_SHARES = (0.1, 0.7)  # of a fix's stated variance; the rest drifts
MEMORY_S = 20.0  # of how well each has foretold the fixes
FIRST_SIGMA_MPS = 10.0
TAIL_DEGREES = 8.0


class Track(NamedTuple):
    score_nats: float
    density: float
    white_share: float
    position_m: complex
    position_variance: float
    velocity_mps: complex = 0j
    cross_variance: float = 0.0
    velocity_variance: float = FIRST_SIGMA_MPS**2

    def predicted(self, dt_s: float) -> "Track":
        score, q, share, p, pp, v, pv, vv = self
        pp += dt_s * (2 * pv + dt_s * (vv + dt_s * q / 3))
        pv += dt_s * (vv + dt_s * q / 2)
        score *= math.exp(-dt_s / MEMORY_S)
        return Track(score, q, share, p + v * dt_s, pp, v, pv, vv + dt_s * q)

    def nis(self, fix_m: complex, variance: float) -> float:
        return abs(fix_m - self.position_m) ** 2 / (self.position_variance + variance)

    def log_likelihood(self, fix_m: complex, stated: float) -> float:
        """With the tails of a Student's t."""
        white = stated * self.white_share
        tail = (TAIL_DEGREES / 2 + 1) * math.log1p(self.nis(fix_m, white) / TAIL_DEGREES)
        return -tail - math.log(math.tau * (self.position_variance + white))

    def updated(self, fix_m: complex, stated: float) -> "Track":
        score, q, share, p, pp, v, pv, vv = self
        white, score = stated * share, score + self.log_likelihood(fix_m, stated)
        miss_m, gain, push = fix_m - p, pp / (pp + white), pv / (pp + white)
        p, v = p + gain * miss_m, v + push * miss_m
        return Track(score, q, share, p, gain * white, v, push * white, vv - push * pv)


def starting(fix_m: complex, stated: float) -> list[Track]:
    """One for each guess at the noise."""
    return [Track(0.0, *noise, fix_m, stated) for noise in product(DENSITIES, WHITE_SHARES)]


def updated(tracks: list[Track], fix_m: complex, stated: float) -> list[Track]:
    """The best first."""
    after = (each.updated(fix_m, stated) for each in tracks)
    return sorted(after, key=lambda each: -each.score_nats)
