"""A free body that stands on the ground, or is held quite still, shows its gyro's bias."""

import math
from collections.abc import Iterator

from kf_ros.fusion.constraints import Window
from kf_ros.fusion.controls import Controls
from kf_ros.fusion.system import System
from kf_ros.models.measurement import MeasurementModel, View
from kf_ros.sensors.agreement import AT_REST, Agreement
from kf_ros.sensors.control import FIRST_RATE_AXIS, Sample

SLOW_MPS, SLOW_SIGMA_MPS = 0.05, 0.2
CREEP_RADPS = 3e-4  # by which a body at rest may still turn, over one window
BIAS_SIGMAS = 2.0  # a steady rate beyond this is rather a turn on the spot, as in a hover


def speed_of(view: View) -> tuple[float, float]:
    """The speed and its sigma."""
    variance = view.J[6].dot(view.P).dot(view.J[6])
    return math.hypot(*view.kinematics.velocity_body_mps), math.sqrt(max(variance, 0.0))


def is_slow(speed_mps: float, sigma_mps: float) -> bool:
    return speed_mps < SLOW_MPS and sigma_mps < SLOW_SIGMA_MPS


class Rest:
    """Its speed is not held to zero, as a gentle start would feel the same."""

    def __init__(self, system: System) -> None:
        rates = list(zip(system.model.controls, system.sources))[FIRST_RATE_AXIS:]
        self._checks = [
            Agreement(
                "filter", f"no_{control}", system.config, MeasurementModel(),
                least_factor=1.0, first=gyro,
            )
            for control, gyros in rates
            for gyro in gyros
            if gyro.bias_index is not None
        ]  # fmt: skip
        for each in self._checks:
            system.add_measurement(each)

    def samples(self, start: Window, controls: Controls, view: View) -> Iterator[Sample]:
        if not (controls.is_complete and is_slow(*speed_of(view))):
            return
        if not all(start.is_steady(controls, sources[0]) for sources in controls.chosen):
            return
        for each in self._checks:
            assert each.first is not None
            is_live = any(each.first in sources for sources in controls.live)
            if not (is_live and (rate := start.mean_since(controls, each.first))):
                continue
            at, noise = each.first.bias_index, rate.variance + CREEP_RADPS**2
            if (rate.value - view.x[at]) ** 2 < BIAS_SIGMAS**2 * view.P[at, at] + 9 * noise:
                yield Sample(controls.t_ns, each.part, AT_REST, (0.0, rate.value, 0.0), (noise,))
