"""A drone that is already weaving when its log begins, with one RTK fix a second."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.troubles import between, changed, errors, rms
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


@pytest.mark.parametrize("seed", swept([10], range(12)))
def test_an_imu_that_comes_loose_among_beacons_is_not_learnt_as_their_delay(seed):
    def path(t):
        return [3 * np.sin(t / 5) ** 2, 2 * np.sin(t / 7) ** 2, np.sin(t / 6) ** 2]

    corners = [(-2, -2, 3), (5, -2, 0.3), (5, 4, 3), (-2, 4, 0.3), (-2, -2, 0.3), (5, 4, 0.3)]
    places = dict(zip("abcdef", map(list, corners)))
    body = Flight(np.random.default_rng(seed), 70, path, lambda t: np.sin(t / 6))
    tilt = Rotation.from_euler("y", 0.3).as_matrix()

    def loose(values):
        values[:6] = [*tilt.dot(values[:3]), *tilt.dot(values[3:6])]

    imu = changed(body.imu("imu", 100, (0.1, 0.005)), "imu", loose, between(30 + 2 * seed))
    ranges = (r._replace(covariance=()) for r in body.ranges("uwb", 20, 0.06, places))
    filter_ = estimator("inertial", "imu uwb", ground_vehicle=False, uwb={"beacons": places})
    assert rms(errors(filter_, merged([imu, ranges]), body, 30)) < 0.15
