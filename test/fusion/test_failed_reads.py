"""A driver that hands on what a failed read gave: wild values, or zeros from the start."""

import numpy as np
import pytest
from support.troubles import (
    between,
    blamed,
    changed,
    circuit,
    errors,
    flight,
    rtk,
    setting,
    stating,
    yard,
)
from support.worlds import S, estimator, half_swept, ns, readings, run, said, swept

from kf_ros import Reading
from kf_ros.sim.drive import Drive

FULL_SCALE = (19.6, 19.6, 19.6, 4.36, 4.36, 4.36)
ALL_BITS_SET = (-6e-4, -6e-4, -6e-4, -1.3e-4, -1.3e-4, -1.3e-4)


def reading(stream, sensor, six, when):
    return changed(stream, sensor, setting(slice(6), lambda _: six), when)


@pytest.mark.parametrize("seed", range(swept(1, 6)))
@pytest.mark.parametrize("six", half_swept([FULL_SCALE, ALL_BITS_SET]))
@pytest.mark.parametrize("body", [lambda seed: circuit(seed, 35), flight])
def test_an_imu_that_hangs_on_a_wild_value_is_taken_to_be_frozen(body, six, seed):
    moving = body(seed)
    filter_ = estimator("inertial", "imu gps", ground_vehicle=body is not flight)
    stream = reading(rtk(moving, "imu gps"), "imu", six, between(25, 26.5))
    assert errors(filter_, stream, moving).max() < 0.3
    assert blamed(filter_) == {"imu"} and said(filter_, "repeats itself")


@pytest.mark.parametrize("axis", half_swept([0, 3, 5]))
@pytest.mark.parametrize("copies", [1, 2])
def test_a_lone_wild_reading_of_an_imu_is_not_taken_for_motion(axis, copies):
    stream = [r for r in rtk(circuit(0, 28), "imu gps") if r.sensor == "imu" or r.t_ns < 24 * S]
    wild = next(list(r.values[:6]) for r in stream if r.sensor == "imu" and r.t_ns == 25 * S)
    wild[axis] += 30
    filter_ = estimator("inertial", "imu gps")
    spiked = run(filter_, reading(stream, "imu", wild, between(24.99, 24.99 + 0.02 * copies)))
    sound = run(estimator("inertial", "imu gps"), stream)
    assert spiked.position_m == pytest.approx(sound.position_m, abs=0.05)
    assert said(filter_, "imu", "impossible step")


@pytest.mark.parametrize("speed", half_swept([0.0, 1.5]))
@pytest.mark.parametrize("sensors", ["imu wheels gps", "wheels gps"])
def test_a_buss_code_for_no_speed_is_not_driven(sensors, speed):
    drive, filter_ = yard(speed=speed), estimator(sensors=sensors)
    stream = changed(rtk(drive, sensors), "wheels", setting(0, lambda _: 327.67), between(25, 28))
    assert errors(filter_, stream, drive).max() < 0.3
    assert blamed(filter_) == {"wheels"} and said(filter_, "repeats itself")


@pytest.mark.parametrize("noise", [0.0, 0.002])
def test_a_turn_that_begins_at_once_is_integrated_in_full(noise):
    filter_, rng = estimator(sensors="imu"), np.random.default_rng(0)
    rates = 1.5 * (np.arange(400) >= 200) * (np.arange(400) < 300) + rng.normal(0, noise, 400)
    stream = [Reading.imu(ns(k / 100), "imu", (0, 0, 9.8), (0, 0, w)) for k, w in enumerate(rates)]
    assert run(filter_, stream).yaw_rad == pytest.approx(1.5, abs=0.002)


@pytest.mark.parametrize("seed", range(swept(2, 10)))
@pytest.mark.parametrize("when", [between(0), between(0, 25)])
def test_a_car_whose_wheels_have_only_read_zero_keeps_to_a_plain_receiver(when, seed):
    drive, filter_ = circuit(seed, 45), estimator()
    stream = stating(readings(drive, gps_sigma=0.45, gps_hz=5), 1.5)
    assert errors(filter_, reading(stream, "wheels", (0.0,) * 6, when), drive).max() < 2.0
    assert blamed(filter_) == {"wheels"} and said(filter_, "only ever read zero")


@pytest.mark.parametrize("seed", range(swept(1, 6)))
@pytest.mark.parametrize("sensors", ["imu wheels gps", "wheels gps"])
def test_a_car_whose_speed_is_only_noise_keeps_to_its_fixes(sensors, seed):
    drive, filter_ = circuit(seed, 45), estimator(sensors=sensors)
    stream = stating(readings(drive, sensors, gps_sigma=0.45, gps_hz=5), 1.5)
    stream = changed(stream, "wheels", setting(0, lambda _: drive.rng.normal(0, 0.002)))
    assert errors(filter_, stream, drive, 25).max() < 2.0
    assert said(filter_, "wheels", "only ever read zero")


@pytest.mark.parametrize("seed", range(swept(1, 6)))
def test_a_slow_robots_turns_are_not_taken_for_an_arm_while_its_wheels_read_zero(seed):
    drive, filter_ = yard(45, seed, speed=0.3), estimator()
    assert errors(filter_, reading(rtk(drive), "wheels", (0.0,) * 6, between(0)), drive).max() < 0.1
    assert blamed(filter_) == {"wheels"}


def test_a_parked_robot_that_is_bumped_believes_its_wheels_again():
    drive = Drive(np.random.default_rng(0), 90, lambda t: 0 * t, lambda t: 2 + 0 * t)
    stream = [r for r in rtk(drive) if r.sensor != "gps" or r.t_ns < 40 * S]
    stream = reading(stream, "wheels", (0.0,) * 6, between(0))
    filter_ = estimator()
    estimate = run(filter_, changed(stream, "imu", setting(0, lambda a: a + 1), between(10, 10.5)))
    assert estimate.covariance[0, 0] < 0.2**2
    assert "wheels" not in blamed(filter_)
