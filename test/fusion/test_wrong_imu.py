"""An IMU that is set up wrongly, or goes wrong in ways that its own signal does not show."""

import numpy as np
import pytest
from support.troubles import (
    between,
    blamed,
    changed,
    circuit,
    errors,
    errors_3d,
    faded_in,
    flight,
    rtk,
    setting,
    smoothed_fixes,
    yard,
)
from support.worlds import S, estimator, half_swept, ns, parameters, readings, run, said, swept

from kf_ros import Estimator, Reading, Sensor
from kf_ros.sim.drive import Drive, merged
from kf_ros.sim.trial import run_trial


@pytest.mark.parametrize(
    "model, sensors, gain, words",
    [
        ("planar", "imu wheels gps", 2, "times the truth"),
        ("inertial", "imu gps", 2, "times the truth"),
        ("planar", "imu wheels gps", -1, "gyro_clockwise: true"),
    ],
)
def test_a_gyro_with_the_wrong_range_or_sign_is_learnt_and_told(model, sensors, gain, words):
    drive, filter_ = yard(speed=4.0, surge=0.3), estimator(model, sensors)
    stream = changed(rtk(drive, sensors), "imu", setting(5, lambda w: gain * w))
    assert errors(filter_, stream, drive, 25).max() < 0.15
    learnt = 1 + np.ravel(filter_.state(45 * S)["imu.gyro_scale"].mean)[-1]
    assert learnt == pytest.approx(gain, rel=0.03) and said(filter_, "imu:", words)
    assert len(filter_.warnings()) == 1


@pytest.mark.parametrize("seed", range(3))
def test_with_no_wheels_a_gyro_of_the_wrong_sign_is_named(seed):
    drive, filter_ = yard(45, seed, speed=4.0, surge=0.3), estimator("inertial", "imu gps")
    stream = changed(rtk(drive, "imu gps"), "imu", setting(5, lambda w: -w))
    assert np.sqrt(np.mean(errors(filter_, stream, drive, 25) ** 2)) < 0.5
    assert "imu" in blamed(filter_)


def test_the_gains_of_gyro_and_wheels_do_not_shrink_together_to_hide_their_noise():
    loose = {"imu": {"gyro_scale": {"sigma": 0.3}}, "wheels": {"turn_scale": {"sigma": 0.3}}}
    filter_ = estimator(sensors="imu wheels", **loose)
    run(filter_, readings(yard(200), "imu wheels"))
    for name in ("imu.gyro_scale", "wheels.turn_scale"):
        assert abs(filter_.state(200 * S)[name].mean) < 0.05


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("step_mps2", half_swept([-2.0, 4.0]))
def test_a_step_in_the_vertical_force_does_not_carry_the_height_away(step_mps2, seed):
    drone, filter_ = flight(seed), estimator("inertial", "imu gps", ground_vehicle=False)
    stream = changed(rtk(drone, "imu gps"), "imu", setting(2, lambda a: a + step_mps2), between(25))
    trial = run_trial(filter_, merged([stream, drone.truth()]), 0.2)
    height_m = abs(trial.error_m[:, 2])  # it is used once a second, and 2 m/s² make 4 m in two
    assert height_m[trial.t_s > 15].max() < 4 and height_m[trial.t_s > 35].max() < 0.3
    assert blamed(filter_) == {"imu"} and said(filter_, "accel bias")


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("sensors", ["imu gps", "imu wheels gps"])
def test_a_large_step_in_a_level_force_is_learnt(sensors, axis):
    drive, filter_ = yard(45, axis, speed=4.0, surge=0.3), estimator("inertial", sensors)
    stream = changed(rtk(drive, sensors), "imu", setting(axis, lambda a: a + 3), between(25))
    assert errors(filter_, stream, drive).max() < 1.0
    assert filter_.state(45 * S)["imu.accel_bias"].mean[axis] == pytest.approx(3, abs=0.3)
    assert blamed(filter_) == {"imu"}


@pytest.mark.parametrize("start_s", [25.4, 25.5])
def test_a_runaway_that_begins_between_two_mixes_is_no_step_of_the_fixes(start_s):
    drive, filter_ = yard(35, 2, speed=4.0, surge=0.3), estimator("inertial", "imu gps")
    stream = changed(rtk(drive, "imu gps"), "imu", setting(0, lambda a: a + 3), between(start_s))
    assert errors(filter_, stream, drive).max() < 1.0


class Altimeter(Sensor):
    def measure(self, state):
        return state["position"][2:]


def test_a_height_sensor_of_the_users_own_shows_a_step_in_the_vertical_force():
    drone, rng = flight(0), np.random.default_rng(0)
    given = parameters("inertial", "imu", ground_vehicle=False)
    given["sensors"]["altimeter"] = {"type": f"{__name__}:Altimeter", "noise": 0.05}
    heights = (
        Reading(ns(t_s), "altimeter", (rng.normal(up_m, 0.05),))
        for t_s, up_m in zip(drone.t_s[::20], drone.position[::20, 2])
    )
    filter_, imu = Estimator(given), readings(drone, "imu")
    stream = merged([changed(imu, "imu", setting(2, lambda a: a + 2), between(25)), heights])
    assert abs(errors_3d(filter_, stream, drone, 15)[:, 2]).max() < 0.5
    assert blamed(filter_) == {"imu"}


def test_an_imu_that_reads_nothing_but_zeros_is_not_falling():
    def blank(values):
        values[:6] = [0.0] * 6

    drive, filter_ = yard(35, speed=6.0), estimator("inertial", "imu gps")
    stream = changed(rtk(drive, "imu gps"), "imu", blank, between(20, 22))
    assert np.linalg.norm(errors_3d(filter_, stream, drive, 15), axis=1).max() < 0.5
    assert blamed(filter_) == {"imu"} and said(filter_, "nothing but zeros")


@pytest.mark.parametrize("factor", swept([0.5, 9.81], [0.5, 2.0, 9.81]))
@pytest.mark.parametrize("sensors", half_swept(["imu gps", "imu wheels gps"]))
def test_an_accelerometer_with_the_wrong_range_is_set_aside(sensors, factor):
    def misread(values):
        values[:3] = [factor * value for value in values[:3]]

    drive, filter_ = yard(30, speed=3.0), estimator("inertial", sensors)
    stream = changed(rtk(drive, sensors), "imu", misread)
    assert np.linalg.norm(errors_3d(filter_, stream, drive, 10), axis=1).max() < 0.5
    assert blamed(filter_) == {"imu"} and said(filter_, "range is wrong")


def test_a_long_hard_turn_is_no_wrong_range():
    drive = Drive(
        np.random.default_rng(0),
        30,
        lambda t: 20 * np.tanh(np.maximum(t - 2, 0) / 4) ** 2,
        lambda t: np.cumsum(0.8 * np.tanh(np.maximum(t - 10, 0) / 3) ** 2) / 100,
    )
    filter_ = estimator("inertial", "imu gps", ground_vehicle=False)
    assert errors(filter_, rtk(drive, "imu gps"), drive, 20).max() < 0.1
    assert not said(filter_, "range is wrong")


def test_a_large_bias_of_the_gyro_is_not_taken_for_the_drift_of_a_smooth_receiver():
    for seed in range(swept(2, 10)):
        drive, filter_ = yard(50, seed, speed=10.0), estimator()
        stream = faded_in(smoothed_fixes(drive), "imu", 5, lambda _: 0.06, 20, 29)
        assert errors(filter_, stream, drive).max() < 1.5  # what the receiver states
        assert "gps" not in blamed(filter_)


@pytest.mark.parametrize("seed", swept([4], range(12)))
def test_with_no_wheels_a_gyro_that_starts_to_read_high_does_not_lose_the_track(seed):
    drive, filter_ = circuit(seed, 70), estimator("inertial", "imu gps")
    stream = changed(rtk(drive, "imu gps"), "imu", setting(5, lambda w: 1.3 * w), between(35))
    assert errors(filter_, stream, drive).max() < 1.0
    assert "gps" not in blamed(filter_)
