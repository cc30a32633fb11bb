"""Keeps a measurement's drift states in step with the noise that it states and shows."""

import math

import numpy as np

from kf_ros.core import kalman
from kf_ros.core.arrays import Array
from kf_ros.fusion.belief import Belief
from kf_ros.fusion.modes.faults import FaultModes
from kf_ros.fusion.noise import DriftChange, Noise
from kf_ros.fusion.system import GaussMarkov, Processes
from kf_ros.sensors.fault import Situation
from kf_ros.sensors.measurement import Measurement


def processes(measurement: Measurement, noise: Noise, x: Array, spare: int) -> Processes:
    """As many sources as are `spare` may have strayed, and get a variance of their own."""
    assert measurement.drift is not None
    own, tau_s = measurement.drift.indices, measurement.drift.tau_s
    strayed = measurement.strayed_variances(x, noise.drift, spare) if spare > 0 else {}
    usual = dict.fromkeys(own, GaussMarkov(tau_s, noise.drift))
    return usual | {index: GaussMarkov(tau_s, variance) for index, variance in strayed.items()}


def changed(
    belief: Belief,
    modes: FaultModes,
    measurement: Measurement,
    noise: Noise,
    change: DriftChange,
    keep_trail: bool,
) -> Belief:
    assert measurement.drift is not None
    own, size = measurement.drift.indices, len(belief.bank[0].x)
    F, Q = kalman.replacement(size, own, np.eye(len(own)) * change.added)
    F = F if change.forget else np.eye(size)
    if change.is_first:  # it may have been wrong from its first reading
        situation = Situation(np.zeros(size), 0.0, {measurement.part: math.sqrt(noise.stated)}, {})
        Q = Q + modes.start_variances(modes.sizes(situation))[:, None, :] * (Q > 0)
    return belief.each(lambda h: h.mapped(F.dot(h.x), F, Q, keep_trail))
