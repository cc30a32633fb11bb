"""Runs a scenario through an Estimator with no ROS, for Monte Carlo tests and benchmarks."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.gaussian import normalised_squares
from kf_ros.estimator import Estimator
from kf_ros.readings import Reading
from kf_ros.sim.docking import PERIOD_S, DockingPilot
from kf_ros.sim.scenario import TRUTH
from kf_ros.sim.vacuum import Vacuum


class Trial(NamedTuple):
    """Position errors and their covariances over time."""

    t_s: Array
    error_m: Array
    covariance: Array

    def nees(self, axes: int = 2) -> Array:
        return normalised_squares(self.error_m[:, :axes], self.covariance[:, :axes, :axes])

    @property
    def horizontal_m(self) -> Array:
        return np.hypot(self.error_m[:, 0], self.error_m[:, 1])


def run_trial(estimator: Estimator, events: Iterable[Reading], every_s: float = 1.0) -> Trial:
    """The truth goes to the score, never to the estimator."""
    rows = []
    for event in events:
        if event.sensor != TRUTH:
            estimator.add(event)
        elif not event.t_ns % round(every_s * 1e9) and (estimate := estimator.estimate(event.t_ns)):
            error = np.subtract(estimate.position_m, event.values[:3])
            rows.append((event.t_ns / 1e9, error, estimate.covariance[:3, :3]))
    return Trial(*map(np.array, zip(*rows)))


def run_docking(scenario: Vacuum, longest_s: float = 600.0) -> float:
    """How far from the dock the robot stops; infinite if it never does."""
    estimator, pilot = Estimator(scenario.config()), DockingPilot()
    for event in scenario.events(longest_s):
        if event.sensor != TRUTH:
            estimator.add(event)
        elif not event.t_ns % round(PERIOD_S * 1e9) and (
            estimate := estimator.estimate(event.t_ns)
        ):
            position_m, covariance = np.array(estimate.position_m[:2]), estimate.covariance[:2, :2]
            scenario.command_mps = pilot.command(event.t_ns / 1e9, position_m, covariance)
            if pilot.phase == "docked":
                return math.hypot(*event.values[:2])
    return math.inf
