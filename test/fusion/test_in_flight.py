"""A drone that is already weaving when its log begins, with one RTK fix a second."""

import numpy as np
import pytest
from support.troubles import errors
from support.worlds import S, estimator, half_swept, swept

from kf_ros.sim.drive import merged
from kf_ros.sim.drone import Flight


def weaving(seed, duration_s):
    """It leans by up to half a radian, and the log begins at any point of that."""
    rng = np.random.default_rng(seed)
    phase, heading = rng.uniform(0, 2 * np.pi, 2)

    def path(t):
        return [3 * t + 2 * np.sin(t / 2), 2.5 * np.sin(1.5 * t + phase), 0 * t]

    return Flight(rng, duration_s, path, lambda t: heading + 0.2 * np.sin(t / 3))


def heard(flight, vibration_mps2=0.0):
    """The vibration is at 40 Hz, so it averages out."""
    flight.force += vibration_mps2 * np.sin(2 * np.pi * 40 * flight.t_s)[:, None]
    bias = flight.rng.normal(size=6) * np.repeat([0.2, 0.01], 3)
    return merged([flight.imu("imu", 100, (0.1, 0.005), bias), flight.gnss("gps", 1, 0.02)])


def free_body():
    return estimator("inertial", "imu gps", ground_vehicle=False)


def test_a_lean_at_the_start_is_not_kept_as_a_calibration():
    found_m = []
    for seed in swept([0, 1, 2, 3, 8, 12], range(20)):
        flight = weaving(seed, 20)
        found_m.append(np.sqrt(np.mean(errors(free_body(), heard(flight), flight, 10) ** 2)))
    assert np.mean(found_m) < 0.3  # a straight line between two fixes is up to 0.7 m out


@pytest.mark.parametrize("fault", half_swept(["freezes", "falls silent"]))
def test_it_does_not_run_away_after_the_imu(fault):
    def spoilt(stream):
        held = None
        for r in stream:
            if r.sensor != "imu" or not 20.3 * S < r.t_ns < 21.8 * S:
                yield r
            elif fault == "freezes":
                held = held or r.values
                yield r._replace(values=held)

    worst_m = []
    for seed in swept([0, 1, 2, 9], range(20)):
        flight = weaving(seed, 30)
        worst_m.append(errors(free_body(), spoilt(heard(flight, 6.0)), flight, 20).max())
    assert max(worst_m) < 10  # what a second at 2 g would cost
