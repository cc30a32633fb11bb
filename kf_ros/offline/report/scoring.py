"""Compares a track with the truth."""

from typing import NamedTuple

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.gaussian import normalised_squares

CHI2_95 = 5.991  # two axes


class Track(NamedTuple):
    """Horizontal positions and their 2 × 2 covariances."""

    t_s: Array
    xy_m: Array
    covariance: Array


class Comparison(NamedTuple):
    track: Track
    true_xy_m: Array

    @property
    def error_m(self) -> Array:
        return self.track.xy_m - self.true_xy_m

    @property
    def rmse_m(self) -> float:
        return float(np.sqrt(np.mean(np.sum(self.error_m**2, axis=1))))

    @property
    def nees(self) -> Array:
        return normalised_squares(self.error_m, self.track.covariance)

    @property
    def inside_95(self) -> float:
        return float(np.mean(self.nees < CHI2_95))

    def after(self, t_s: float) -> "Comparison":
        """Without the start, but with at least half of the track."""
        kept = self.track.t_s >= min(t_s, self.track.t_s[-1] / 2)
        return Comparison(Track(*(column[kept] for column in self.track)), self.true_xy_m[kept])

    def summary(self) -> str:
        inside = f"truth inside the 95% ellipse {self.inside_95:.0%} of the time"
        return f"error {self.rmse_m:.3g} m RMS, {inside}"


def compare(track: Track, true_t_s: Array, true_xy_m: Array) -> Comparison | None:
    """At those times of the track that the truth covers; None if there are none."""
    if len(true_t_s) < 2:
        return None
    after = np.clip(np.searchsorted(true_t_s, track.t_s), 1, len(true_t_s) - 1)
    close = true_t_s[after] - true_t_s[after - 1] <= 3 * np.median(np.diff(true_t_s))
    kept = close & (track.t_s >= true_t_s[0]) & (track.t_s <= true_t_s[-1])
    if not kept.any():
        return None
    track = Track(*(column[kept] for column in track))
    return Comparison(
        track, np.column_stack([np.interp(track.t_s, true_t_s, c) for c in true_xy_m.T])
    )
