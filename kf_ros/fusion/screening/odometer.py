"""An odometer's speed as a measurement: from its poses, and with the noise that its signal shows.

Learning that from the residuals alone is too slow. By then a gain of zero has explained it away.
"""

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.fusion.controls.inputs import Controls
from kf_ros.fusion.controls.integral import FIRST_READINGS, Integral
from kf_ros.sensors.control import Sample
from kf_ros.sensors.measurement import Measurement

LONGEST_STEP_NS = 1_200_000_000  # between two poses, for their difference to be a speed
LONGEST_WAIT_NS = 1_000_000_000  # for the first readings, of a slow one


def _signal(measurement: Measurement, controls: Controls) -> Integral | None:
    return None if measurement.channel is None else controls.integrals.get(measurement.channel)


def is_too_new(measurement: Measurement, t_ns: int, controls: Controls) -> bool:
    """Whether the signal has yet to show its noise."""
    if not (own := _signal(measurement, controls)) or not measurement.settings["adaptive"]:
        return False
    return own.count < FIRST_READINGS and t_ns - own.since_ns < LONGEST_WAIT_NS


def differenced(measurement: Measurement, sample: Sample, last: Sample | None) -> Sample | None:
    """None for a pose that follows no other."""
    if measurement.differentiate is None:
        return sample
    if last is None or not 0 < sample.t_ns - last.t_ns < LONGEST_STEP_NS:
        return None
    twist = measurement.differentiate(last.values, sample.values, (sample.t_ns - last.t_ns) * 1e-9)
    return sample._replace(values=twist[: measurement.model.size])


def roughened(
    measurement: Measurement, sample: Sample, R: Array, controls: Controls
) -> tuple[Sample, Array]:
    """Both with at least the noise of that signal."""
    if not (own := _signal(measurement, controls)):
        return sample, R
    shown = np.diag(own.variance[: len(R)])
    stated = np.maximum(measurement.stated(sample), shown)
    return sample._replace(noise=tuple(stated.ravel().tolist())), np.maximum(R, shown)
