"""Turns what the filter learns of a measurement's noise, over a few passes, into its parameter."""

import math

from kf_ros.config import Settings
from kf_ros.sensors.range import USUAL_DRIFT_M

PASSES = 4
SMOOTHED_M = 0.15
#: Below this jitter, offsets that a log need not show may be most of the error: a receiver is RTK
#: or smooths its fixes, and each beacon has a bias of its own.
HIDES_OFFSETS_M = {"gnss": SMOOTHED_M, "range": USUAL_DRIFT_M}


class NoiseFit:
    """Starts from the default, so that a value far too large cannot pass for drift."""

    def __init__(self, settings: Settings, key: str) -> None:
        self.usual = self.sigma = float(settings.parameters[key].default)
        drift_key = {"noise": "drift.sigma", "heading_noise": "heading_drift.sigma"}.get(key, "")
        sizes_drift = settings.get(drift_key, 0.0) is None
        self._states_whole = sizes_drift and settings["type"] != "range"
        self._hiding_m = HIDES_OFFSETS_M.get(settings["type"], 0.0) * sizes_drift
        self.drifts = self._states_whole and key == "heading_noise"
        self._passes, self._whole, self._given = 0, self.usual, float(settings[key])

    def learn(self, white: float, drift: float) -> None:
        """Take the variances that a pass with `sigma` ended up with."""
        self._passes += 1
        jitter = math.sqrt(white)
        if self._passes == 1:
            # An error that drifts may hide an offset, so it is never taken to be small.
            self._whole = max(math.sqrt(white + drift), self.usual)
            self.drifts |= self._states_whole and drift > max(white, 1.3 * self.usual**2)
        elif self._passes == PASSES:
            share = 0.4 if jitter < SMOOTHED_M else 0.7
            self.drifts |= self._states_whole and drift > share * white
            if not self.drifts and jitter < self._hiding_m:
                self.drifts, self._whole = True, max(min(self._given, self.usual), jitter)
        self.sigma = self._whole if self.drifts else jitter
