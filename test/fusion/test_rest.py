"""What a body that flies or is carried learns at rest, and what must not pass for rest."""

import numpy as np
import pytest
from support.troubles import errors
from support.worlds import S, estimator, run, said, swept

from kf_ros.sim.drive import merged
from kf_ros.sim.drone import Flight

BIAS_RADPS = (0.01, -0.02, 0.015)


def sensed(flight):
    imu = flight.imu("imu", 100, (0.05, 0.003), bias=(0.1, -0.1, 0.1, *BIAS_RADPS))
    return list(merged([imu, flight.gnss("gps", 5, 0.02)]))


def lift_off(seed, climb_s):
    """It stands for 12 s, climbs for so long, and then darts about."""

    def path(t):
        darts = np.tanh(np.maximum(t - 12 - climb_s, 0)) ** 4
        height = np.tanh(np.maximum(t - 12, 0) / 2) ** 3
        return [darts * np.sin(t * 1.6), darts * np.sin(t * 1.3), height]

    return Flight(np.random.default_rng(seed), 19 + climb_s, path, lambda t: seed + 0 * t)


def test_a_free_body_at_rest_learns_its_gyros_bias_as_well_as_a_mean_can():
    filter_ = estimator("inertial", "imu gps", ground_vehicle=False)
    run(filter_, [r for r in sensed(lift_off(0, 0)) if r.t_ns <= 8 * S])
    bias = filter_.state(8 * S)["imu.gyro_bias"]
    best_radps = 0.003 / 800**0.5
    assert bias.mean == pytest.approx(BIAS_RADPS, abs=6 * best_radps)
    assert best_radps < bias.covariance[2, 2] ** 0.5 < 2.5 * best_radps


@pytest.mark.parametrize("climb_s", [0, 4])
@pytest.mark.parametrize("seed", range(swept(1, 6)))
def test_one_taken_for_a_vehicle_keeps_what_it_learnt_while_parked(seed, climb_s):
    filter_ = estimator("inertial", "imu gps")
    end_ns = run(filter_, sensed(lift_off(seed, climb_s))).t_ns
    bias = filter_.state(end_ns)["imu.gyro_bias"]
    assert said(filter_, "free body") and not said(filter_, "gps", "wander")
    most_radps = 0.01 if climb_s else 0.001  # forgotten, its sigma would still be 0.03
    assert bias.mean == pytest.approx(BIAS_RADPS, abs=most_radps)
    assert bias.covariance[2, 2] < most_radps**2


def test_a_heading_that_was_learnt_as_a_vehicle_is_forgotten_even_after_a_stop():
    def path(t):
        darts = np.tanh(np.maximum(t - 22, 0) * 3) ** 4 * np.sin((t - 22) * 2) ** 2
        return [darts / 2, 2 + 2 * np.tanh((t - 7) / 2), darts / 4]  # sideways at first

    flight = Flight(np.random.default_rng(0), 32, path, np.zeros_like)
    filter_ = estimator("inertial", "imu gps")
    assert abs(run(filter_, sensed(flight)).yaw_rad) < 0.2 and said(filter_, "now taken for a free")


def test_a_steady_circle_is_no_rest():
    def path(t):
        return [20 * np.cos(t / 20), 20 * np.sin(t / 20), 0 * t]

    filter_ = estimator("inertial", "imu gps", ground_vehicle=False)
    run(filter_, sensed(Flight(np.random.default_rng(0), 10, path, lambda t: t / 20)))
    bias = filter_.state(10 * S)["imu.gyro_bias"]
    assert abs(bias.mean[2] - BIAS_RADPS[2]) < 3 * bias.covariance[2, 2] ** 0.5


@pytest.mark.parametrize("turn_radps", swept([0.3], [0.01, 0.05, 0.1, 0.3]))
@pytest.mark.parametrize("seed", range(swept(1, 4)))
def test_a_hover_that_turns_steadily_from_the_start_is_got_over(seed, turn_radps):
    def path(t):
        aloft = np.tanh(np.maximum(t - 8, 0) / 3) ** 4
        return [aloft * 6 * np.sin(t / 2.5), aloft * 4 * np.sin(t / 1.7), 0 * t]

    flight = Flight(np.random.default_rng(seed), 50, path, lambda t: seed + turn_radps * t)
    filter_ = estimator("inertial", "imu gps", ground_vehicle=False)
    assert np.sqrt(np.mean(errors(filter_, sensed(flight), flight, 10) ** 2)) < 0.04
    if turn_radps > 0.08:  # a slower one passes for a bias
        bias = filter_.state(50 * S)["imu.gyro_bias"]
        assert bias.mean == pytest.approx(BIAS_RADPS, abs=0.003) and not filter_.warnings()
