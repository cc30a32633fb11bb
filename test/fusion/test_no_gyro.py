"""Wheels that go wrong on a robot with no IMU, so that only the fixes can tell."""

import numpy as np
import pytest
from support.troubles import (
    between,
    blamed,
    changed,
    circuit,
    dead_left_encoder,
    errors,
    rtk,
    setting,
    yard,
)
from support.worlds import S, estimator, said, swept

SEEDS = range(swept(1, 8))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("turn_radps", [0.4, -0.3])
def test_wheels_that_spin_in_a_turn_do_not_turn_a_robot_that_is_stuck(turn_radps, seed):
    def spin(values):
        lost = 1 - min(values[0] / 1.5, 1)
        values[0], values[5] = values[0] + 1.5 * lost, values[5] + turn_radps * lost

    drive, filter_ = yard(50, seed, held=(22, 30)), estimator(sensors="wheels gps")
    stream = changed(rtk(drive, "wheels gps"), "wheels", spin, between(20, 32))
    assert errors(filter_, stream, drive, 24).max() < 0.12
    assert np.cos(filter_.estimate(50 * S).yaw_rad - drive.yaw[-1]) > np.cos(0.1)
    assert blamed(filter_) == {"wheels"}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mower_that_loses_an_encoder_keeps_to_its_fixes(seed):
    drive, filter_ = yard(45, seed, speed=0.6), estimator(sensors="wheels gps")
    stream = changed(rtk(drive, "wheels gps"), "wheels", dead_left_encoder(0.5), between(25, 33))
    assert np.sqrt(np.mean(errors(filter_, stream, drive) ** 2)) < 0.04
    assert blamed(filter_) == {"wheels"}


@pytest.mark.parametrize("share", [0.5, 0.7, 0.9])
def test_wheels_that_lock_within_one_reading_are_seen_to_leap(share):
    drive, filter_ = circuit(0, 30), estimator(sensors="wheels gps")
    stream = changed(
        rtk(drive, "wheels gps"), "wheels", setting(0, lambda _: 0), between(22.01, 24)
    )
    stream = changed(stream, "wheels", setting(0, lambda v: v * share), between(21.99, 22.01))
    assert errors(filter_, stream, drive).max() < 0.5
    assert said(filter_, "wheels", "leapt")


@pytest.mark.parametrize("seed", SEEDS)
def test_left_and_right_that_are_swapped_are_named(seed):
    drive, filter_ = yard(45, seed), estimator(sensors="wheels gps")
    stream = changed(rtk(drive, "wheels gps"), "wheels", setting(5, lambda rate: -rate))
    assert errors(filter_, stream, drive, 20).max() < 0.06
    assert said(filter_, "wheels:", "wrong sign", "swap left and right")
