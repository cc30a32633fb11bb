"""A control that falls silent or dies. The estimate should be about as good as without it."""

import numpy as np
import pytest
from support.troubles import (
    BEACONS,
    between,
    blamed,
    changed,
    circuit,
    errors,
    flight,
    rms,
    rtk,
    setting,
    smoothed_fixes,
    wandering_fixes,
    yard,
)
from support.worlds import (
    S,
    error_m,
    estimator,
    half_swept,
    parameters,
    readings,
    run,
    said,
    shifted,
    swept,
)

from kf_ros import Estimator
from kf_ros.sim.drive import Drive, merged
from kf_ros.sim.trial import run_trial
from kf_ros.sim.troubles import frozen


def without(stream, sensor, when):
    return [r for r in stream if r.sensor != sensor or not when(r.t_ns / S)]


@pytest.mark.parametrize("seed", swept([2, 6], range(12)))
def test_a_vehicle_with_no_wheels_keeps_to_its_fixes_through_a_long_gap_of_the_imu(seed):
    drive, filter_ = circuit(seed, 45), estimator("inertial", "imu gps")
    stream = without(rtk(drive, "imu gps"), "imu", between(20, 29))
    assert errors(filter_, stream, drive).max() < 0.2
    assert blamed(filter_) == {"imu"}


@pytest.mark.parametrize("seed", swept([9], range(12)))
def test_a_vehicle_with_no_wheels_keeps_to_its_fixes_if_the_imu_freezes_for_good(seed):
    drive, filter_ = circuit(seed, 70), estimator("inertial", "imu gps")
    stream = frozen(rtk(drive, "imu gps"), "imu", between(15))
    assert errors(filter_, stream, drive).max() < 0.5
    assert list(filter_.notices.latest) == [("imu", "repeats")]


@pytest.mark.parametrize("seed", range(swept(1, 10)))
def test_wheels_that_start_late_do_not_make_the_motion_a_drift_of_the_receiver(seed):
    drive, filter_ = yard(45, seed, speed=10.0), estimator()
    stream = without(smoothed_fixes(drive), "wheels", between(0, 30))
    assert errors(filter_, stream, drive).max() < 1.5  # what the receiver states
    assert "gps" not in blamed(filter_)


@pytest.mark.parametrize("seed", range(swept(1, 10)))
def test_a_drone_with_few_ranges_finds_its_place_again_after_a_gap_of_the_imu(seed):
    beacons = {"a": [-2, -2, 3], "b": [10, -2, -1], "c": [10, 8, 3], "d": [-2, 8, -1]}
    drone = flight(seed)
    filter_ = estimator("inertial", "imu uwb", ground_vehicle=False, uwb={"beacons": beacons})
    stream = merged([drone.imu("imu", 100, (0.1, 0.005)), drone.ranges("uwb", 4, 0.06, beacons)])
    assert errors(filter_, without(stream, "imu", between(20, 29)), drone).max() < 1.0
    assert blamed(filter_) == {"imu"}


@pytest.mark.parametrize("seed", range(swept(1, 10)))
@pytest.mark.parametrize("when", [between(25), between(25, 33), between(0, 30)])
@pytest.mark.parametrize("silent", [["wheels"], ["wheels", "imu"]])
def test_a_car_whose_wheels_fall_silent_does_not_stand_between_its_fixes(silent, when, seed):
    drive, filter_ = circuit(seed, 45), estimator()
    stream = rtk(drive)
    for sensor in silent:
        stream = without(stream, sensor, when)
    trial = run_trial(filter_, merged([stream, drive.truth()]), 0.13)
    late = trial.t_s > 15
    assert np.sqrt(np.mean(trial.horizontal_m[late] ** 2)) < 0.2  # a fix is up to 1.4 m old
    assert "gps" not in blamed(filter_)


def turning_round(seed):
    """Slowly, and by half a turn between 20 and 30 s."""

    def heading(t):
        return 2 + 0.5 * np.sin(np.maximum(t - 2, 0) / 3) + np.pi / 2 * np.tanh((t - 25) / 2.5)

    rng = np.random.default_rng(seed)
    return Drive(rng, 45, lambda t: 0.8 * np.tanh(np.maximum(t - 2, 0)) ** 2, heading)


def located(model, locator, drive, gps_hz):
    """A filter with an IMU, wheels, and RTK or beacons; and its readings."""
    if locator == "gps":
        return estimator(model), readings(drive, gps_sigma=0.02, gps_hz=gps_hz)
    stream = merged([readings(drive, "imu wheels"), drive.ranges("uwb", 5, 0.06, BEACONS)])
    return estimator(model, "imu wheels uwb", uwb={"beacons": BEACONS}), stream


@pytest.mark.parametrize("seed", range(swept(1, 5)))
@pytest.mark.parametrize(("model", "locator"), [("planar", "gps"), ("inertial", "uwb")])
def test_a_robot_that_turns_round_while_all_controls_are_silent_finds_its_heading(
    model, locator, seed
):
    drive, span = turning_round(seed), between(20, 29)
    filter_, stream = located(model, locator, drive, gps_hz=1)
    stream = without(without(stream, "imu", span), "wheels", span)
    assert errors(filter_, stream, drive, 31).max() < 0.5
    assert np.cos(filter_.estimate(45 * S).yaw_rad - drive.yaw[-1]) > np.cos(0.1)
    assert blamed(filter_) == {"imu", "wheels"}


@pytest.mark.parametrize("seed", range(swept(1, 5)))
@pytest.mark.parametrize("model", ["planar", "inertial"])
def test_an_imu_and_wheels_that_freeze_together_are_both_set_aside(model, seed):
    drive, filter_ = turning_round(seed), estimator(model)
    stream = frozen(frozen(rtk(drive), "imu", between(20, 29)), "wheels", between(20, 29))
    assert np.sqrt(np.mean(errors(filter_, stream, drive) ** 2)) < 0.08
    assert said(filter_, "wheels", "repeats itself")
    assert blamed(filter_) == {"imu", "wheels"}


@pytest.mark.parametrize("seed", swept([1], range(4)))
@pytest.mark.parametrize("locator", half_swept(["gps", "uwb"]))
@pytest.mark.parametrize("imu_freezes", [True, False])
def test_a_turn_that_neither_control_saw_is_found_once_they_are_back(imu_freezes, locator, seed):
    drive, span = turning_round(seed), between(20, 29)
    filter_, stream = located("inertial", locator, drive, gps_hz=5)
    if imu_freezes:
        stream = without(frozen(stream, "imu", span), "wheels", span)
    else:
        stream = without(stream, "imu", span)
        for axis in 0, 5:
            stream = changed(stream, "wheels", setting(axis, lambda _: 0.0), span)
    assert errors(filter_, stream, drive, 35).max() < 0.3
    assert locator not in blamed(filter_)


def test_wheels_that_spin_in_an_outage_put_no_doubt_on_the_heading():
    drive, filter_ = yard(55), estimator("inertial")
    stream = without(rtk(drive), "gps", between(34))
    estimate = run(filter_, changed(stream, "wheels", setting(0, lambda v: v + 3), between(35, 43)))
    assert error_m(estimate, drive) < 3.0
    assert estimate.covariance[5, 5] < 0.1**2


def test_wheels_that_were_steady_before_the_imu_froze_still_stand_in_for_it():
    rng = np.random.default_rng(0)
    drive = Drive(rng, 35, lambda t: 1.5 * np.tanh(t / 2) ** 2, lambda t: 2 + 0.1 * t)
    filter_, stream = estimator(), without(rtk(drive), "gps", between(22))
    for axis, value in (0, 1.5), (5, 0.1):
        stream = changed(stream, "wheels", setting(axis, lambda _, v=value: v), between(18))
    assert errors(filter_, frozen(stream, "imu", between(25)), drive).max() < 1.0
    assert blamed(filter_) - {"gps"} == {"imu"}


def test_with_silent_wheels_it_stops_soon_after_the_fixes_and_odom_stays_put():
    drive, filter_ = circuit(0, 40), Estimator(parameters(), _odometry=True)
    stream = without(without(rtk(drive), "wheels", between(20)), "gps", between(30))
    places = {}
    for t_s in (22, 32, 39):
        estimate = run(filter_, [r for r in stream if r.t_ns <= t_s * S], t_s)
        stream = [r for r in stream if r.t_ns > t_s * S]
        places[t_s] = estimate.position_m, filter_.odom[:2]
    assert places[39][0] == pytest.approx(places[32][0], abs=0.01)
    assert places[39][1] == pytest.approx(places[22][1], abs=0.01)
    assert error_m(estimate, drive) ** 2 < 9 * estimate.covariance[0, 0]


@pytest.mark.parametrize("seed", range(swept(1, 4)))
@pytest.mark.parametrize("locator", half_swept(["gps", "uwb"]))
@pytest.mark.parametrize("model", ["planar", "inertial"])
def test_wheels_that_repeat_themselves_against_the_gyro_are_set_aside(model, locator, seed):
    drive = yard(50, seed, surge=0.3)
    filter_, stream = located(model, locator, drive, gps_hz=5)
    error_m = errors(filter_, frozen(stream, "wheels", between(20)), drive, 25)
    silent, stream = located(model, locator, drive, gps_hz=5)
    silent_m = errors(silent, without(stream, "wheels", between(20)), drive, 25)
    assert np.sqrt(np.mean(error_m**2)) < np.sqrt(np.mean(silent_m**2)) + 0.06
    assert said(filter_, "wheels", "repeats itself") and not said(filter_, "opposite sign")
    assert model == "inertial" or blamed(filter_) == {"wheels"}


def test_wheels_that_drive_the_model_may_repeat_a_command_for_a_moment():
    drive, filter_ = yard(40, surge=0.3), estimator()
    run(filter_, frozen(rtk(drive), "wheels", between(21, 22.8)))
    assert not said(filter_, "set aside")


def test_hung_wheels_that_come_back_carry_the_robot_through_an_outage():
    drive, filter_ = yard(50, surge=0.3), estimator()
    stream = without(frozen(rtk(drive), "wheels", between(20, 30)), "gps", between(40))
    assert errors(filter_, stream, drive, 35).max() < 0.5


@pytest.mark.parametrize("turn_radps", [0.0, 0.2])
def test_coarse_wheels_may_repeat_themselves_while_the_gyro_agrees(turn_radps):
    drive = Drive(np.random.default_rng(0), 30, lambda t: 1 + 0 * t, lambda t: turn_radps * t)
    stream, filter_ = readings(drive), estimator()
    for axis, steady in (0, 1.0), (5, turn_radps):
        stream = changed(stream, "wheels", setting(axis, lambda _, v=steady: v), between(15))
    run(filter_, stream)
    assert filter_.filter.controls.has_odometer and not filter_.filter.controls.hung
    assert not blamed(filter_)


@pytest.mark.parametrize("seed", range(swept(1, 6)))
@pytest.mark.parametrize("sensors", ["imu wheels gps", "wheels gps"])
def test_an_encoder_that_dies_while_parked_does_not_keep_the_robot_there(sensors, seed):
    drive, filter_ = yard(90, seed, held=(25, 35)), estimator("planar", sensors)
    stream = wandering_fixes(drive, sensors)
    for axis in (0, 5):
        stream = changed(stream, "wheels", setting(axis, lambda _: 0.0), between(30))
    assert errors(filter_, stream, drive)[-50:].mean() < 4.0  # the fixes have 2 m
    assert "wheels" in blamed(filter_)


@pytest.mark.parametrize("seed", range(swept(1, 6)))
def test_fixes_that_leap_about_do_not_get_parked_wheels_set_aside(seed):
    drive, filter_ = yard(50, seed, held=(25, 99)), estimator()
    leaps_m = np.cumsum(drive.rng.uniform(3, 9, (8, 2)), axis=0)
    stream = [
        shifted(r, *leaps_m[r.t_ns // S - 35]) if r.sensor == "gps" and 35 <= r.t_ns / S < 43 else r
        for r in changed(smoothed_fixes(drive), "wheels", setting(0, lambda _: 0.0), between(26))
    ]
    run(filter_, stream)
    assert "wheels" not in blamed(filter_)


@pytest.mark.parametrize("seed", swept([1], range(6)))
def test_driving_off_in_a_turn_with_no_speed_leaves_no_lever_arm(seed):
    drive = yard(45, seed, speed=1.0)
    filter_ = estimator(sensors="imu wheels uwb", uwb={"beacons": BEACONS})
    stream = merged([readings(drive, "imu wheels"), drive.ranges("uwb", 20, 0.07, BEACONS)])
    blank = changed(stream, "wheels", setting(0, lambda speed: 0.0))
    assert rms(errors(filter_, blank, drive, 10)) < 0.12
