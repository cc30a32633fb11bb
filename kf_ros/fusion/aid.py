"""An aid: one measurement of one sensor, with the errors that the state holds for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from kf_ros.config import Settings
from kf_ros.core.arrays import Array, identity
from kf_ros.core.rotation import wrap
from kf_ros.fusion.controls import Differentiate, Entry, Source
from kf_ros.models.measurement import Measurement, View
from kf_ros.schema import EVERY_SENSOR


@dataclass
class Aid:
    """An entry's `noise` is the covariance that its message stated, row by row, or empty."""

    sensor: str
    label: str
    settings: Settings
    model: Measurement
    noise_key: str = "noise"
    #: What a first reading can initialise.
    role: Literal["position", "height", "range", "heading", ""] = ""
    #: The state elements that it reads directly, one to an axis.
    reads: tuple[int, ...] = ()
    bias_index: int | None = None
    scale_index: int | None = None
    drift_index: int | None = None
    drift_size: int = 0
    drift_tau_s: float = 0.0
    #: None: the drift takes whatever part of the stated noise is not white.
    drift_sigma: float | None = None
    #: The variance of an error too slow for any motion to reveal, as a multiple of the drift's.
    offset_ratio: float = 0.0
    #: Bounds on the learned variance, as multiples of the stated one.
    least_factor: float = 4e-4
    most_factor: float = 1e6
    most_drift_factor: float = 400.0
    #: After refusing this long, the filter doubts itself instead. Positions have `jumps`.
    patience_s: float = math.inf
    shortest_interval_ns: int = 0
    #: Given x and P: whether the aid can be used there.
    applies: Callable[[Array, Array], bool] | None = None
    #: For a stream of poses, as in `Channel`.
    differentiate: Differentiate | None = None
    part: int = 0

    @property
    def name(self) -> str:
        return f"{self.sensor}.{self.label}"

    @cached_property
    def limits(self) -> tuple[float, float, float]:
        """The NIS from which a reading is weighed down, and refused; and `min_gain`."""
        soft, gate, least_gain = (
            self.settings.get(key, EVERY_SENSOR[key].default)
            for key in ("soft_threshold", "rejection_threshold", "min_gain")
        )
        more = 2 * (self.model.size - 1)  # what each further axis adds to a chi-square quantile
        return soft**2 + more, gate**2 + more, least_gain

    def settings_changed(self) -> None:
        vars(self).pop("limits", None)

    def stated(self, entry: Entry) -> Array:
        size = self.model.size
        if entry[4]:
            return np.array(entry[4]).reshape(size, size)
        return identity(size) * max(self.settings[self.noise_key], 1e-9) ** 2

    def linearise(self, view: View, entry: Entry) -> tuple[Array, Array]:
        """The innovation and H."""
        x, source, size = view.x, entry[2], self.model.size
        predicted, H = self.model.predict(view, source)
        if self.scale_index is None:
            H = H.copy()
        else:
            scale = 1 + x[self.scale_index]
            H = H * scale
            H[:, self.scale_index] += predicted
            predicted = predicted * scale
        innovation = entry[3] - predicted
        drift_index = None if self.drift_index is None else self.drift_index + source * size
        for index in (self.bias_index, drift_index):
            if index is not None:
                innovation -= x[index : index + size]
                for axis in range(size):
                    H[axis, index + axis] += 1.0
        if self.model.is_angle:
            innovation[0] = wrap(innovation[0])
        return innovation, H


@dataclass
class Agreement(Aid):
    """Two sensors of one control must agree, which shows their calibration.

    An entry's values are the mean readings of `second` and `first`. With no `first`, or a
    source of 1, the control is known to be zero.
    """

    first: Source | None = None
    second: Source | None = None

    def linearise(self, view: View, entry: Entry) -> tuple[Array, Array]:
        x, (reading, reference) = view.x, entry[3]
        true, H = 0.0, np.zeros((1, len(x)))
        # Noise in a reading near zero would pass for a scale error.
        shows_scale = min(abs(reading), abs(reference)) ** 2 > 9 * entry[4][0]
        if self.first is not None:
            bias, scale = _errors(x, self.first)
            true = (reference - bias) / scale
            _add(H, self.first.bias_index, -1 / scale)
            _add(H, self.first.scale_index, -true / scale * shows_scale)
        if self.second is None or entry[2]:
            return np.array([reading - true]), H
        bias, scale = _errors(x, self.second)
        H *= scale
        _add(H, self.second.bias_index, 1.0)
        _add(H, self.second.scale_index, true * shows_scale)
        return np.array([reading - true * scale - bias]), H


def _errors(x: Array, source: Source) -> tuple[float, float]:
    bias = 0.0 if source.bias_index is None else x[source.bias_index]
    return bias, 1.0 if source.scale_index is None else max(1 + x[source.scale_index], 0.1)


def _add(H: Array, index: int | None, value: float) -> None:
    if index is not None:
        H[0, index] += value
