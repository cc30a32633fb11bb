"""Turns what the filter learns of a measurement's noise, over a few passes, into its parameter."""

import math

from kf_ros.config import Settings

PASSES = 4
#: A receiver that jitters less is RTK or smooths its fixes, and a log need not show which.
SMOOTHED_M = 0.15


class NoiseFit:
    """Starts from the default, so that a value far too large cannot pass for drift."""

    def __init__(self, settings: Settings, key: str) -> None:
        self.usual = self.sigma = float(settings.parameters[key].default)
        drift_key = {"noise": "drift.sigma", "heading_noise": "heading_drift.sigma"}.get(key, "")
        self._states_whole = settings["type"] != "range" and settings.get(drift_key, 0.0) is None
        self.drifts = self._states_whole and key == "heading_noise"
        self._passes, self._whole = 0, self.usual
        self._given = settings[key] if settings["type"] == "gnss" and self._states_whole else None

    def learn(self, white: float, drift: float) -> None:
        """Take the variances that a pass with `sigma` ended up with."""
        self._passes += 1
        if self._passes == 1:
            # An error that drifts may hide an offset, so it is never taken to be small.
            self._whole = max(math.sqrt(white + drift), self.usual)
            self.drifts |= self._states_whole and drift > max(white, 1.3 * self.usual**2)
        elif self._passes == PASSES:
            is_smooth = white < SMOOTHED_M**2
            self.drifts |= self._states_whole and drift > (0.4 if is_smooth else 0.7) * white
            if is_smooth and not self.drifts and self._given is not None:
                self.drifts, self._whole = True, min(self._given, self.usual)
        self.sigma = self._whole if self.drifts else math.sqrt(white)
