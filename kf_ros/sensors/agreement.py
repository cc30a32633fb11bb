"""Two sensors of one control must agree, which shows their calibration and their faults."""

import math
from dataclasses import dataclass

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.models.measurement import View
from kf_ros.sensors.control import Sample, Source
from kf_ros.sensors.measurement import Constraint

MOVING, AT_REST = 0, 1  # a sample's source: at rest, the control is known to be zero


@dataclass(eq=False)
class Agreement(Constraint):
    """A sample's values are the mean readings of `second` and `first`, then the first's slope."""

    first: Source | None = None
    second: Source | None = None

    sees_heading = True

    def linearise(self, view: View, sample: Sample) -> tuple[Array, Array]:
        assert self.first is not None
        x, (reading, reference, slope) = view.x.tolist(), sample.values
        # Noise in a reading near zero would pass for a scale error.
        shows_scale = min(abs(reading), abs(reference)) ** 2 > 9 * sample.noise[0]
        H, other = np.zeros((1, len(x))), None if sample.source == AT_REST else self.second
        if other and other.lag_index is not None:
            reference -= slope * x[other.lag_index]
            H[0, other.lag_index] = -slope * self.first.calibration(x)[1]
        true = _true_value(self.first, reference, x, shows_scale, H[0])
        if other is None:
            return np.array([reading - true]), H
        by_state = np.zeros(len(x))
        second = _true_value(other, reading, x, shows_scale, by_state)
        H[0] -= by_state
        # Gains that shrink together would hide the noise, so the gap must say nothing of that.
        scales = [i for i in (self.first.scale_index, other.scale_index) if i is not None]
        if shows_scale and len(scales) == 2:
            gains, reach = 1 - view.x[scales], 3 * math.sqrt(sample.noise[0])
            H[0, scales] -= gains * min(max(second - true, -reach), reach) / gains.dot(gains)
        return np.array([second - true]), H


def _true_value(
    source: Source, reading: float, x: list[float], scaled: bool, by_state: Array
) -> float:
    bias, gain, error = source.calibration(x)
    for index, slope in (
        (source.bias_index, -gain),
        (source.scale_index, (bias - reading) * scaled),
        (source.error_index, 1.0),
    ):
        if index is not None:
            by_state[index] = slope
    return (reading - bias) * gain + error
