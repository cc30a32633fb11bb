"""Robots that the filter was not told about: their kind of body, mounting and lateness."""

import math

import numpy as np
import pytest
from support.troubles import errors, late, rtk, stating, yard
from support.worlds import (
    S,
    estimator,
    half_swept,
    ns,
    only_swept,
    parameters,
    readings,
    run,
    said,
    weave,
)

from kf_ros import Estimator, Reading
from kf_ros.core.rotation import rpy_from_quaternion, wrap
from kf_ros.health.status import fault_probabilities, waiting_for
from kf_ros.sim.catalogue import make_scenario
from kf_ros.sim.drive import Drive, merged
from kf_ros.sim.drone import Flight
from kf_ros.sim.trial import run_trial


def test_a_flight_integrates_to_its_own_path():
    flight = Flight(
        np.random.default_rng(0), 5, lambda t: [t**3 / 20, 0.1 * t**3, 0.05 * t**3], np.sin
    )
    flight._noisy = lambda values, sigma: values
    known = {"velocity": {"sigma": 0}, "attitude": {"sigma": 0}}
    filter_ = estimator("inertial", "imu", ground_vehicle=False, initial=known)
    assert run(filter_, flight.imu("imu", 100, (0.1, 0.01))).position_m == pytest.approx(
        flight.position[-1], rel=0.01
    )


def test_a_drone_taken_for_a_vehicle_is_set_free_and_says_so():
    drone = make_scenario("drone")
    filter_ = Estimator(drone.config().changed({"ground_vehicle": True}))
    trial = run_trial(filter_, drone.events(40))
    assert np.linalg.norm(trial.error_m[20:], axis=1).max() < 0.5 and trial.nees()[20:].mean() < 5
    assert said(filter_, "free body", "ground_vehicle: false")


@pytest.mark.parametrize("climbs", [False, True])
def test_a_level_body_that_slides_or_climbs_is_let_to_and_says_so(climbs):
    worst_m = []
    for seed in range(3):
        drive = weave(40, seed)
        push = np.sin(drive.t_s / 1.5) * np.tanh(np.maximum(drive.t_s - 10, 0)) ** 2
        acceleration = np.gradient(push, 0.01)[:, None] * ((0, 0, 1) if climbs else (1, 1, 0))
        drive.position += np.cumsum(np.cumsum(acceleration, axis=0), axis=0) * 1e-4
        drive.force += np.einsum("nij,nj->ni", drive.body_from_map, acceleration)
        filter_ = estimator("inertial", "imu gps")
        trial = run_trial(filter_, merged([readings(drive, "imu gps", 0.02, 5), drive.truth()]))
        assert said(filter_, "free body")
        worst_m.append(np.linalg.norm(trial.error_m[30:], axis=1).max())
    assert max(worst_m) < 0.1


def test_a_car_stays_a_vehicle():
    road = make_scenario("road")
    filter_ = Estimator(road.config())
    run_trial(filter_, road.events(100))
    assert filter_.filter.body.vehicle is not None and not filter_.warnings()


@pytest.mark.parametrize("seed", range(3))
def test_a_parked_car_with_only_an_imu_costs_one_hypothesis_and_finds_its_heading_later(seed):
    rng = np.random.default_rng(seed)
    drive = Drive(rng, 35, lambda t: 4 * np.tanh(np.maximum(t - 15, 0) / 2), lambda t: 2.0 + 0 * t)
    imu = drive.imu("imu", 50, (0.02, 0.002), bias=[0.05, -0.03, 0.1, 0.002, -0.001, 0.002])
    stream = list(merged([imu, drive.gnss("gps", 5, 0.02)]))
    filter_ = estimator("inertial", "imu gps")
    run(filter_, [r for r in stream if r.t_ns < 14 * S])
    assert len(filter_.filter.belief.bank) == 1
    estimate = run(filter_, [r for r in stream if r.t_ns >= 14 * S])
    assert abs(wrap(estimate.yaw_rad - 2.0)) < 0.1


@only_swept
def test_a_free_body_is_honest_from_its_first_second():
    nees = []
    for seed in range(8):
        drone = make_scenario("drone", seed)
        nees.append(run_trial(Estimator(drone.config()), drone.events(12)).nees(3))
    assert np.mean(nees, axis=0).max() < 6.5  # 3 if honest; 8 runs reach this once in 1000


def test_a_tag_whose_mounting_nobody_stated_is_found():
    beacons = {"a": [-8, -3, 2], "b": [6, -4, 2], "c": [5, 22, 2], "d": [-14, 20, 2]}
    drive, filter_ = (
        weave(60, speed=0.5),
        estimator(sensors="imu wheels uwb", uwb={"beacons": beacons}),
    )
    truth = list(drive.truth())
    drive.position += 0.3 * drive.body_from_map[:, 0]
    stream = merged([readings(drive, "imu wheels"), drive.ranges("uwb", 20, 0.03, beacons), truth])
    assert np.mean(run_trial(filter_, stream).nees()[25:] < 5.99) > 0.8
    assert filter_.state(60 * S)["uwb.arm"].mean[0] == pytest.approx(0.3, abs=0.08)


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_robot_on_wheels_with_rtk_is_not_given_an_arm(seed):
    drive, filter_ = yard(60, seed, speed=0.6), estimator("inertial")
    assert errors(filter_, rtk(drive), drive).max() < 0.08 and not filter_.warnings()


@pytest.mark.parametrize(
    "others", half_swept([{}, {"compass": {"type": "imu", "use_orientation": True}}])
)
def test_base_link_stays_at_the_axle_when_the_imu_is_ahead_of_it(others):
    drive, settings = yard(60, speed=2.0, surge=0.3), parameters("inertial")
    filter_ = Estimator(settings | {"sensors": others | settings["sensors"]})
    rate_radps = drive.rate[:, 2]
    drive.force[:, :2] += 0.8 * np.column_stack([-(rate_radps**2), np.gradient(rate_radps, 0.01)])
    assert errors(filter_, rtk(drive), drive, 30).max() < 0.15
    assert filter_.state(60 * S)["imu.arm"].mean == pytest.approx((0.8, 0), abs=0.15)
    assert said(filter_, "imu:", "sensors.imu.mount_xyz")


def test_a_time_offset_is_no_silence():
    filter_ = estimator(wheels={"time_offset": -0.64})
    run(filter_, late(readings(weave(10)), {"wheels"}, 0.64)[:-20])
    assert not said(filter_, "silent")


@pytest.mark.parametrize("seed", range(6))
def test_a_slow_vehicle_with_only_an_imu_is_never_sure_of_a_wrong_heading(seed):
    rng = np.random.default_rng(seed)
    heading = rng.uniform(0, math.tau)
    drive = Drive(
        rng,
        40,
        lambda t: 0.5 + 0 * t,
        lambda t: heading + 0.8 * np.sin(np.maximum(t - 20, 0) / 2) ** 2,
    )
    filter_, stream = estimator("inertial", "imu gps"), readings(drive, "imu gps", 0.05, 5)
    for second in range(1, 41):
        estimate = run(filter_, [r for r in stream if (second - 1) * S < r.t_ns <= second * S])
        off_rad = abs(wrap(estimate.yaw_rad - drive.yaw[second * 100]))
        assert off_rad < 4 * estimate.covariance[5, 5] ** 0.5 + 0.05, second
    assert off_rad < 0.3 and not waiting_for(filter_.filter)


def test_without_wheels_base_link_is_at_the_antenna_and_the_arm_is_found():
    drive = Drive(
        np.random.default_rng(0),
        80,
        lambda t: 4 * np.tanh(t / 3) ** 2,
        lambda t: 1.5 * np.sin(t / 2.5),
    )
    imu = list(drive.imu("imu", 100, (0.05, 0.003)))
    drive.position += 0.7 * drive.body_from_map[:, 1]
    filter_ = estimator("inertial", "imu gps")
    trial = run_trial(filter_, merged([imu, drive.gnss("gps", 5, 0.02), drive.truth()]), 0.1)
    assert np.sqrt(np.mean(trial.horizontal_m[400:] ** 2)) < 0.03
    assert filter_.state(80 * S)["gps.arm"].mean == pytest.approx([0, 0.7], abs=0.15)
    assert said(filter_, "gps", "sensors.imu.mount_xyz")


def test_a_shaking_imu_is_levelled_from_its_mean():
    filter_ = estimator("inertial", "imu", ground_vehicle=False)
    shakes = [(3.0, 0.0, -5.0), (-3.0, 0.0, 5.0)]
    stream = [
        Reading.imu(ns(k / 100), "imu", np.add(shakes[k % 2], (0, 0, 9.81)).tolist(), (0, 0, 0))
        for k in range(31)
    ]
    assert abs(rpy_from_quaternion(run(filter_, stream).orientation)[1]) < 0.02


def test_vibration_is_not_taken_for_a_gyros_noise():
    def yaw_variance(shaking_mps2):
        filter_ = estimator(sensors="imu wheels", imu={"gyro_bias.sigma": 0, "gyro_scale.sigma": 0})
        stream = [
            Reading.imu(ns(k / 100), "imu", (0, 0, 9.8 + shaking_mps2 * sign), (0, 0, 0.05 * sign))
            for k, sign in enumerate([1, -1] * 500)
        ]
        return run(filter_, stream).covariance[5, 5]

    assert yaw_variance(3.0) < 1e-5 < 1e-4 < yaw_variance(0.0)  # 10 s of 0.005 and of 0.08 rad/s


@pytest.mark.parametrize("seed", range(4))
def test_a_car_with_an_imu_and_a_plain_receiver_stays_healthy(seed):
    """Its heading is at first no better known than the IMU's mounting, yet both are learnt."""
    drive = Drive(
        np.random.default_rng(seed),
        45,
        lambda t: 11 * np.tanh(np.maximum(t - 4, 0) / 2.5) ** 2,
        lambda t: seed + np.sin(np.maximum(t - 4, 0) / 6) ** 2,
    )
    filter_ = estimator("inertial", "imu gps", imu={"mount_rpy": [0.0, 0.01, 0.02]})
    imu = drive.imu("imu", 50, (0.1, 0.01), bias=(0.1, -0.1, 0.1, 0.005, -0.005, 0.005))
    stream = list(merged([imu, stating(drive.gnss("gps", 5, 0.45), 1.5)]))
    for second in range(1, 46):
        run(filter_, [r for r in stream if (second - 1) * S < r.t_ns <= second * S])
        assert fault_probabilities(filter_.filter)[0] > 0.2, second
    assert not filter_.warnings()


def with_antenna_at(ahead_m, left_m, duration_s=80):
    """The readings and the truth of a robot that turns and changes speed, and its drive."""
    drive = Drive(
        np.random.default_rng(0),
        duration_s,
        lambda t: (2 + np.sin(t / 3.3)) * np.tanh(t / 3) ** 2,
        lambda t: 1.2 * np.sin(t / 3.5),
    )
    others, base_m = [readings(drive, "imu wheels"), list(drive.truth())], drive.position
    drive.position = base_m + np.dot((ahead_m, left_m), drive.body_from_map[:, :2])
    stream = list(merged([*others, drive.gnss("gps", 5, 0.02)]))
    drive.position = base_m
    return stream, drive


@pytest.mark.parametrize(
    "model, arm_m",
    half_swept([("planar", (0.0, 0.4)), ("planar", (0.4, -0.2)), ("inertial", (0.0, 0.4))]),
)
def test_an_antenna_away_from_the_wheels_is_found(model, arm_m):
    filter_ = estimator(model)
    trial = run_trial(filter_, with_antenna_at(*arm_m)[0])
    assert np.sqrt(np.mean(trial.horizontal_m[40:] ** 2)) < 0.1
    assert np.mean(trial.nees()[10:] < 5.991) > 0.8
    assert filter_.state(80 * S)["gps.arm"].mean == pytest.approx(arm_m, abs=0.08)


def test_odom_and_a_given_pose_are_of_base_link_once_an_arm_is_found():
    stream, drive = with_antenna_at(0.4, -0.3, 50)
    filter_ = Estimator(parameters(), _odometry=True)
    stream = [r for r in stream if r.sensor in ("imu", "wheels", "gps")]
    run(filter_, [r for r in stream if r.t_ns <= 39 * S])
    start = filter_.odom
    run(filter_, [r for r in stream if 39 * S < r.t_ns <= 49 * S])
    dx, dy = np.subtract(filter_.odom[:2], start[:2])
    c, s = math.cos(start.yaw_rad), math.sin(start.yaw_rad)
    first, last = 39 * drive.rate_hz, 49 * drive.rate_hz
    moved_m = drive.body_from_map[first] @ (drive.position[last] - drive.position[first])
    # The antenna's own way differs by 0.9 m.
    assert (c * dx + s * dy, c * dy - s * dx) == pytest.approx(moved_m[:2], abs=0.25)
    filter_.set_pose(49 * S, (5.0, 6.0, 1.0), 1e-6 * np.eye(3))
    assert filter_.estimate(49 * S).position_m[:2] == pytest.approx((5.0, 6.0), abs=0.05)


def test_a_control_that_was_never_heard_is_not_called_late():
    drive = Drive(
        np.random.default_rng(0), 60, lambda t: 5 + 3 * np.sin(t / 3), lambda t: np.sin(t / 5)
    )
    stream = readings(drive, "wheels gps", 0.2, 5)
    filter_ = estimator()
    run(filter_, late(stream, {"wheels"}, 0.4))
    assert said(filter_, "wheels", "later than") and not said(filter_, "imu:", "later than")
