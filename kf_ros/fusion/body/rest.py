"""A body that stands on the ground, or is held quite still, shows its gyro's bias."""

import math
from collections.abc import Iterator

from kf_ros.core.bank import Hypothesis
from kf_ros.fusion.body.constraints import Mean, Window
from kf_ros.fusion.controls.inputs import Controls
from kf_ros.fusion.system import System
from kf_ros.models.measurement import MeasurementModel, View
from kf_ros.sensors.agreement import AT_REST, Agreement
from kf_ros.sensors.control import FIRST_RATE_AXIS, Sample, Source

SLOW_MPS, SLOW_SIGMA_MPS = 0.05, 0.2
CREEP_RADPS = 3e-4  # by which a body at rest may still turn, over one window
BIAS_SIGMAS = 2.0  # a steady rate beyond this is rather a turn on the spot, as in a hover


def speed_of(view: View) -> tuple[float, float]:
    """The speed and its sigma."""
    variance = view.J[6].dot(view.P).dot(view.J[6])
    return math.hypot(*view.kinematics.velocity_body_mps), math.sqrt(max(variance, 0.0))


def is_slow(speed_mps: float, sigma_mps: float) -> bool:
    return speed_mps < SLOW_MPS and sigma_mps < SLOW_SIGMA_MPS


class ZeroRate:
    """The constraint that one axis of a gyro does not turn."""

    def __init__(self, system: System, label: str, gyro: Source) -> None:
        self.gyro = gyro
        zero = Agreement("filter", label, system.config, MeasurementModel(), first=gyro)
        zero.least_factor, self.part = 1.0, system.add_measurement(zero).part

    def sample(self, t_ns: int, rate: Mean, slack_radps: float = CREEP_RADPS) -> Sample:
        noise = (rate.variance + slack_radps**2,)
        return Sample(t_ns, self.part, AT_REST, (0.0, rate.value, 0.0), noise)


class Rest:
    """Of a free body. Its speed is not held to zero, as a gentle start would feel the same."""

    def __init__(self, system: System) -> None:
        rates = list(zip(system.model.controls, system.sources))[FIRST_RATE_AXIS:]
        self._system = system
        self._zeros = [
            (ZeroRate(system, f"no_{control}", gyro), gyro.bias_index)
            for control, gyros in rates
            for gyro in gyros
            if gyro.bias_index is not None
        ]

    def samples(self, start: Window, controls: Controls, h: Hypothesis) -> Iterator[Sample]:
        is_steady = (start.is_steady(controls, sources[0]) for sources in controls.chosen)
        if not (controls.is_complete and all(is_steady)):
            return
        if not is_slow(*speed_of(self._system.view(h.x, h.P, controls.now()))):
            return
        for zero, at in self._zeros:
            is_live = any(zero.gyro in sources for sources in controls.live)
            if is_live and (rate := start.mean_since(controls, zero.gyro)):
                noise = rate.variance + CREEP_RADPS**2
                if (rate.value - h.x[at]) ** 2 < BIAS_SIGMAS**2 * h.P[at, at] + 9 * noise:
                    yield zero.sample(controls.t_ns, rate)
