"""A robot that has been sound for a while, until its IMU or its grip changes."""

import numpy as np
import pytest
from support.troubles import (
    BEACONS,
    between,
    blamed,
    changed,
    circuit,
    errors,
    errors_3d,
    flight,
    rms,
    rtk,
    setting,
    stalled,
    yard,
)
from support.worlds import S, estimator, half_swept, readings, said, swept

from kf_ros.sim.drive import Drive, merged

SEEDS = range(swept(1, 6))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model", ["planar", "inertial"])
@pytest.mark.parametrize("factor", half_swept([0.5, 2.0]))
def test_a_gyro_that_comes_back_in_another_range_is_learnt_and_named(model, factor, seed):
    drive, filter_ = yard(75, seed), estimator(model)
    stream = changed(rtk(drive), "imu", setting(5, lambda wz: wz * factor), between(45))
    assert errors(filter_, stream, drive).max() < 0.15
    assert said(filter_, "imu", "its gyro is") and not said(filter_, "wheels' separation")
    assert filter_.state(75 * S)["imu.gyro_scale"].mean[-1] == pytest.approx(factor - 1, abs=0.1)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("noise_radps", [0.003, 0.0])
def test_a_gyro_that_stalls_beside_a_live_accelerometer_gives_way_to_the_wheels(noise_radps, seed):
    def worst_m(span):
        drive, filter_ = yard(50, seed), estimator()
        sensors = [drive.imu("imu", 50, (0.05, noise_radps)), readings(drive, "wheels gps", 1.5)]
        stream = stalled(merged(sensors), "imu", range(3, 6), span)
        return errors(filter_, stream, drive, 30).max(), filter_

    (sound_m, _), (stalled_m, filter_) = worst_m(between(99)), worst_m(between(30, 40))
    assert stalled_m < sound_m + 0.5
    assert blamed(filter_) == {"imu"} and said(filter_, "its wz repeats itself")
    assert not said(filter_, "stays at zero")


def test_a_gyro_with_no_noise_in_a_steady_turn_has_not_stalled():
    drive = Drive(np.random.default_rng(0), 60, np.ones_like, lambda t: 0.2 * t)
    filter_ = estimator()
    stream = merged([drive.imu("imu", 50, (0.05, 0.0)), rtk(drive, "wheels gps")])
    stream = changed(stream, "imu", setting(5, lambda wz: round(wz, 6)))
    assert errors(filter_, stream, drive).max() < 0.1 and not said(filter_, "set aside")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_robot_that_crabs_across_a_slope_is_followed_and_gains_no_lever_arm(seed):
    drive, filter_ = yard(60, seed, speed=0.7), estimator()
    push_mps = 0.25 * np.interp(drive.t_s, [30, 31, 39, 40], [0, 1, 1, 0])
    drive.position += np.cumsum(drive.body_from_map[:, 1] * push_mps[:, None], axis=0) * 0.01
    assert errors(filter_, rtk(drive), drive).max() < 0.1
    assert blamed(filter_) == {"wheels"} and said(filter_, "slid sideways at 0.")


@pytest.mark.parametrize("seed", SEEDS)
def test_with_no_wheels_a_gyro_that_comes_back_in_another_range_is_learnt(seed):
    drive, filter_ = circuit(seed, 80), estimator("inertial", "imu gps")
    stream = readings(drive, "imu gps", gps_sigma=1.0, gps_hz=5)
    stream = changed(stream, "imu", setting(5, lambda wz: 2 * wz), between(40))
    assert errors(filter_, stream, drive, 40).max() < 10
    assert filter_.state(80 * S)["imu.gyro_scale"].mean[-1] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("seed", SEEDS)
def test_ranges_alone_show_a_step_in_the_vertical_force(seed):
    corners = {"a": [-4, -4, 4], "b": [12, -4, -1], "c": [12, 10, 4], "d": [-4, 10, -1]}
    drone = flight(seed)
    filter_ = estimator("inertial", "imu uwb", ground_vehicle=False, uwb={"beacons": corners})
    stream = merged([readings(drone, "imu"), drone.ranges("uwb", 20, 0.05, corners)])
    stream = changed(stream, "imu", setting(2, lambda az: az - 4), between(25))
    assert np.linalg.norm(errors_3d(filter_, stream, drone, 15), axis=1).max() < 2
    assert blamed(filter_) == {"imu"} and said(filter_, "accel bias")


@pytest.mark.parametrize("seed", range(1, swept(2, 9)))
@pytest.mark.parametrize("model", ["planar", "inertial"])
def test_a_speed_that_saturates_after_sound_turns_is_no_lever_arm(model, seed):
    drive = Drive(
        np.random.default_rng(seed),
        75,
        lambda t: np.tanh(t) * np.interp(t, [45, 48], [0.6, 0.95]),
        lambda t: 0.35 * t + 2 * np.sin(np.minimum(t, 38) / 3),
    )
    uwb = {"beacons": BEACONS}
    ranges = (r._replace(covariance=()) for r in drive.ranges("uwb", 20, 0.06, BEACONS))
    stream = merged([readings(drive, "imu wheels"), ranges])
    stream = changed(stream, "wheels", setting(0, lambda v: min(v, 0.7)), lambda t_s: t_s > 45)
    assert rms(errors(estimator(model, "imu wheels uwb", uwb=uwb), stream, drive, 45)) < 0.15
