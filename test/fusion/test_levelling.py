"""A strapdown whose tilt has gone far wrong finds it again."""

import numpy as np
import pytest
from support.troubles import (
    BEACONS,
    between,
    blamed,
    changed,
    errors_3d,
    flight,
    rtk,
    setting,
    yard,
)
from support.worlds import S, assert_same, estimator, half_swept, readings, run, said, swept

from kf_ros.sim.drive import merged
from kf_ros.sim.drone import Flight


def tumbled(stream, axis, angle_rad, over_s):
    """From 25 s the gyro makes up this turn."""
    return changed(
        stream, "imu", setting(axis, lambda w: w + angle_rad / over_s), between(25, 25 + over_s)
    )


def distances(filter_, stream, body, start_s):
    return np.linalg.norm(errors_3d(filter_, stream, body, start_s), axis=1)


@pytest.mark.parametrize(
    "axis, angle_rad, over_s", half_swept([(3, 3.0, 0.3), (4, 1.0, 0.3), (3, 2.0, 3.0)])
)
@pytest.mark.parametrize("flies", [True, False])
def test_a_roll_or_pitch_that_the_gyro_made_up_is_undone(flies, axis, angle_rad, over_s):
    body = flight(axis) if flies else yard(45, axis, speed=4.0, surge=0.3)
    filter_ = estimator("inertial", "imu gps", ground_vehicle=not flies)
    error_m = distances(filter_, tumbled(rtk(body, "imu gps"), axis, angle_rad, over_s), body, 24)
    assert error_m.max() < 5 and error_m[50:].max() < 0.3
    assert blamed(filter_) & {"imu", "gps"} == {"imu"}
    assert said(filter_, "imu:", "tilt") or angle_rad <= 1  # which the jolt's noise may cover


@pytest.mark.parametrize("seed", range(swept(1, 2)))
def test_one_plain_fix_a_second_is_enough(seed):
    drone, filter_ = flight(seed), estimator("inertial", "imu gps", ground_vehicle=False)
    stream = tumbled(readings(drone, "imu gps", 1.0, 1), 3 + seed, 1.5, 1.0)
    assert distances(filter_, stream, drone, 33).max() < 6
    assert blamed(filter_) == {"imu"}


@pytest.mark.parametrize("witness", ["uwb", "wheels"])
def test_beacons_or_wheels_alone_show_a_wrong_tilt(witness):
    drive, more = yard(45), {"uwb": {"beacons": BEACONS}} if witness == "uwb" else {}
    filter_ = estimator("inertial", f"imu {witness}", **more)
    other = drive.ranges("uwb", 20, 0.05, BEACONS) if more else readings(drive, "wheels")
    last = run(filter_, merged([tumbled(readings(drive, "imu"), 4, 1.5, 0.3), other]))
    assert np.hypot(*last.orientation[:2]) < 0.02
    assert last.velocity_mps == pytest.approx((1.5, 0, 0), abs=0.2)
    assert blamed(filter_) == {"imu"}


@pytest.mark.parametrize("seed", range(2))
def test_a_drone_that_leans_far_is_left_alone(seed):
    def path(t):
        return np.tanh(t / 8) ** 4 * np.array([14 * np.sin(t), 9 * np.sin(t / 1.3), np.sin(t / 3)])

    drone = Flight(np.random.default_rng(seed), 45, path, lambda t: np.sin(t / 4))
    filter_ = estimator("inertial", "imu gps", ground_vehicle=False)
    assert np.hypot(drone.roll, drone.pitch).max() > 0.7
    error_m = distances(filter_, rtk(drone, "imu gps"), drone, 20)
    assert error_m.max() < 0.3
    assert not blamed(filter_)


@pytest.mark.parametrize("seed", range(swept(1, 2)))
def test_with_no_wheels_a_gyro_in_degrees_is_allowed_for(seed):
    def in_degrees(values):
        values[3:6] = np.degrees(values[3:6])

    drone, filter_ = flight(seed), estimator("inertial", "imu gps", ground_vehicle=False)
    stream = changed(readings(drone, "imu gps", 0.5, 5), "imu", in_degrees)
    error_m = distances(filter_, stream, drone, 25)
    assert error_m.max() < 3
    assert said(filter_, "degrees per second", "sensors.imu.gyro_unit: deg/s")


def test_late_readings_are_levelled_as_timely_ones():
    stream = list(tumbled(rtk(flight(0), "imu gps"), 3, 2.0, 0.3))
    stream = [r for r in stream if r.t_ns < 28 * S]
    arrivals = sorted(stream, key=lambda r: r.t_ns + S // 2 * (r.sensor == "gps"))
    timely, late = (estimator("inertial", "imu gps", ground_vehicle=False) for _ in range(2))
    assert_same(run(timely, stream, 28), run(late, arrivals, 28))
