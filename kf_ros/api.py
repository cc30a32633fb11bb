"""The public API, which `kf_ros` exports. Everything else may change between releases."""

from kf_ros.config import Config
from kf_ros.core.analysis import (
    feedback_gain,
    is_controllable,
    is_observable,
    is_stable,
    lqr,
    observer_gain,
    steady_state,
)
from kf_ros.core.continuous import discretise
from kf_ros.core.filters import KalmanFilter
from kf_ros.core.gaussian import Gaussian, fuse
from kf_ros.core.grid import fuse_on_grid
from kf_ros.core.processes import NoiseProcess
from kf_ros.core.state import Block
from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.fusion.output.estimate import Estimate
from kf_ros.models.base import LinearModel, Model
from kf_ros.models.measurement import Sensor
from kf_ros.readings import Reading

__all__ = [
    "Block",
    "Config",
    "Estimate",
    "Estimator",
    "Gaussian",
    "InputError",
    "KalmanFilter",
    "LinearModel",
    "Model",
    "NoiseProcess",
    "Reading",
    "Sensor",
    "discretise",
    "feedback_gain",
    "fuse",
    "fuse_on_grid",
    "is_controllable",
    "is_observable",
    "is_stable",
    "lqr",
    "observer_gain",
    "steady_state",
]
