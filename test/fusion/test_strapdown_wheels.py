"""`inertial` measures the wheels' speed. Whatever is wrong with it, the fixes must still win."""

import numpy as np
import pytest
from support.troubles import blamed, changed, dead_left_encoder, errors, late, rtk, setting, yard
from support.worlds import S, estimator, readings, run, said, swept

from kf_ros.sim.drive import Drive


def highway(seed, duration_s=40):
    """Already at speed, and gaining more."""
    return Drive(
        np.random.default_rng(seed),
        duration_s,
        lambda t: 10 + 8 * np.tanh(t / 6) + np.sin(t / 2),
        lambda t: 1 + 0.1 * np.sin(t / 5),
    )


def scaled(stream, factor):
    return changed(stream, "wheels", setting(0, lambda speed: speed * factor))


def test_a_first_speed_is_only_as_good_as_its_scale():
    filter_ = estimator("inertial", "imu wheels")
    estimate = run(filter_, [r for r in readings(highway(0), "imu wheels") if r.t_ns < 0.7 * S])
    assert np.sqrt(estimate.covariance[6, 6]) == pytest.approx(
        0.03 * estimate.velocity_mps[0], rel=0.15
    )


@pytest.mark.parametrize("factor", [0.5, 2.0, 3.6])
def test_a_speed_in_the_wrong_unit_is_learnt_on_the_move(factor):
    drive, filter_ = highway(1), estimator("inertial")
    stream = scaled(readings(drive, gps_sigma=1.0, gps_hz=5), factor)
    assert errors(filter_, stream, drive, 10).max() < 2
    assert blamed(filter_) == {"wheels"} and said(filter_, "times the truth")
    assert 1 + filter_.state(40 * S)["wheels.speed_scale"].mean == pytest.approx(factor, rel=0.02)


@pytest.mark.parametrize("seed", range(2))
def test_a_speed_of_the_wrong_sign_is_learnt_on_setting_off(seed):
    drive, filter_ = yard(45, seed, speed=4.0, surge=0.2), estimator("inertial")
    assert errors(filter_, scaled(rtk(drive), -1.0), drive, 10).max() < 0.15
    assert blamed(filter_) == {"wheels"} and said(filter_, "against the accelerometer")


@pytest.mark.parametrize("seed", range(2))
def test_late_wheels_are_found_from_the_accelerometer(seed):
    drive, filter_ = yard(45, seed, speed=6.0, surge=0.2), estimator("inertial")
    assert errors(filter_, late(rtk(drive), ["wheels"], 0.4), drive, 20).max() < 0.15
    assert filter_.state(45 * S)["wheels.delay"].mean == pytest.approx(0.4, abs=0.05)
    assert blamed(filter_) == {"wheels"} and said(filter_, "later than the gyro")


@pytest.mark.parametrize("seed", range(2))
def test_a_boats_log_does_no_harm_in_a_current(seed):
    boat, filter_ = yard(45, seed, speed=2.0), estimator("inertial", ground_vehicle=False)
    boat.position += np.outer(boat.t_s, (0.3, -0.25, 0.0))
    assert errors(filter_, rtk(boat), boat, 10).max() < 0.15
    assert not filter_.warnings()


def test_tyres_that_creep_under_load_are_not_taken_to_slip():
    drive = Drive(np.random.default_rng(0), 40, lambda t: 20 + 4 * np.sin(t / 2))
    creep = 1 + 0.01 * np.gradient(drive.speed, 0.01)

    def crept(r):
        speed = r.values[0] * creep[r.t_ns * 100 // S]
        return r._replace(values=(speed, *r.values[1:])) if r.sensor == "wheels" else r

    filter_ = estimator("inertial")
    assert errors(filter_, map(crept, readings(drive, gps_sigma=1.0, gps_hz=5)), drive).max() < 1.5
    assert not said(filter_, "slip")


@pytest.mark.parametrize("seed", range(swept(1, 12)))
def test_a_robot_that_slides_sideways_is_let_to_and_says_so(seed):
    drive, filter_ = yard(45, seed, speed=2.0), estimator("inertial")
    push = np.sin(drive.t_s / 1.5) * np.tanh(np.maximum(drive.t_s - 15, 0)) ** 2
    sideways_mps = drive.body_from_map[:, 1] * push[:, None]
    drive.position += np.cumsum(sideways_mps, axis=0) * 0.01
    acceleration = np.gradient(sideways_mps, 0.01, axis=0)
    drive.force += np.einsum("nij,nj->ni", drive.body_from_map, acceleration)
    assert errors(filter_, rtk(drive), drive).max() < 0.5
    assert said(filter_, "meanwhile taken for a free body")


def test_one_dead_encoder_is_seldom_taken_for_a_lever_arm():
    def is_misled(seed):
        drive, filter_ = yard(60, seed, speed=0.7), estimator("inertial")
        stream = changed(rtk(drive), "wheels", dead_left_encoder(0.6), lambda t_s: t_s > 12)
        return errors(filter_, stream, drive, 50).mean() > 0.1 or said(filter_, "mount_xyz")

    assert sum(bool(is_misled(seed)) for seed in range(swept(3, 8))) <= 1
