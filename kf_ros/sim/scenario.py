"""What a scenario is."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from kf_ros.config import Config, Settings
from kf_ros.core.geodesy import Datum
from kf_ros.core.rotation import quaternion_from_rpy
from kf_ros.readings import Reading
from kf_ros.resources import config_file
from kf_ros.schema import Parameter

DATUM = Datum(48.0, 11.0, 500.0)
TRUTH = "ground_truth"
TRUTH_HZ = 50


def truth_reading(
    t_ns: int, position_m: Sequence[float], rpy_rad: Sequence[float], velocity_mps: Sequence[float]
) -> Reading:
    """The truth travels as a reading: position, orientation, and velocity in the body frame."""
    return Reading(t_ns, TRUTH, (*position_m, *quaternion_from_rpy(*rpy_rad), *velocity_mps))


class Scenario:
    """A seeded world, with time from 0, and the configuration that goes with it."""

    name = ""
    options: Mapping[str, Parameter] = {}
    demo_s = 60.0

    def __init__(self, seed: int = 0, **options: Any) -> None:
        self.rng = np.random.default_rng(seed)
        self.option = Settings("", self.options)
        for key, value in options.items():
            self.option.set(key, value)

    def config(self) -> Config:
        return Config.load(config_file(f"{self.name}.yaml"))

    def events(self, duration_s: float) -> Iterator[Reading]:
        """Every sensor's readings and the truth, in time order."""
        raise NotImplementedError
