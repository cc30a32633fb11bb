"""Poses and ranges have a clock too, and a late gyro must not hold the heading back."""

import numpy as np
import pytest
from support.troubles import BEACONS, blamed, late, poses, rtk, yard
from support.worlds import S, estimator, half_swept, readings, said, swept

from kf_ros import Reading
from kf_ros.core.rotation import wrap
from kf_ros.sim.drive import merged

SEEDS = range(swept(1, 5))
BODIES = [("planar", "imu wheels"), ("inertial", "imu wheels"), ("inertial", "imu")]


def scores(filter_, stream, drive, start_s=25):
    """The RMS errors of position and yaw, and the share of each inside its 95% bounds."""
    stream, rows = list(stream)[::-1], []
    for i in range(0, len(drive.t_s), 7):  # out of step with the filter
        while stream and stream[-1].t_ns <= i * S // 100:
            filter_.add(stream.pop())
        estimate = filter_.estimate(i * S // 100)
        if drive.t_s[i] > start_s:
            miss, P = estimate.position_m[:2] - drive.position[i, :2], estimate.covariance
            turn = wrap(estimate.yaw_rad - drive.yaw[i])
            fits = miss @ np.linalg.solve(P[:2, :2], miss) < 5.991, turn**2 < 3.841 * P[5, 5]
            rows.append((miss @ miss, turn**2, *fits))
    means = np.mean(rows, axis=0)
    return *np.sqrt(means[:2]), min(means[2:])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model, controls", [*BODIES, ("planar", "imu wheels gps")])
def test_poses_that_are_stamped_late_are_put_back_in_time(model, controls, seed):
    drive, filter_ = yard(45, seed, surge=0.3), estimator(model, f"{controls} pose")
    stream = late(merged([readings(drive, controls), poses(drive, 0.02)]), {"pose"}, 0.15)
    error_m, error_rad, inside = scores(filter_, stream, drive)
    assert error_m < 0.05 and error_rad < 0.015  # at their stamps, 0.23 m and 0.04 rad
    assert inside > 0.8 and not blamed(filter_)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model, controls", BODIES)
@pytest.mark.parametrize("witness", half_swept(["pose", "gps"]))
def test_late_controls_are_named_and_leave_the_heading_on_time(model, controls, witness, seed):
    drive, filter_ = yard(45, seed, surge=0.3), estimator(model, f"{controls} {witness}")
    places = poses(drive, 0.02) if witness == "pose" else rtk(drive, "gps")
    stream = late(merged([readings(drive, controls), places]), controls.split(), 0.25)
    error_m, error_rad, inside = scores(filter_, stream, drive)
    assert error_m < 0.06 and error_rad < 0.02  # on the gyro's clock, 0.07 rad
    assert inside > 0.8 and said(filter_, "imu", "later than") and witness not in blamed(filter_)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_late_imu_among_beacons_is_not_taken_for_a_lever_arm(seed):
    drive = yard(45, seed, surge=0.3)
    filter_ = estimator("inertial", "imu wheels uwb", uwb={"beacons": BEACONS})
    stream = merged([readings(drive, "imu wheels"), drive.ranges("uwb", 20, 0.05, BEACONS)])
    error_m, _, inside = scores(filter_, late(stream, {"imu"}, 0.2), drive)
    assert error_m < 0.08 and inside > 0.8  # on the IMU's clock, 0.3 m
    assert blamed(filter_) == {"imu"}


def test_a_long_stand_is_no_proof_that_the_poses_are_on_time():
    drive, filter_ = yard(60, speed=0.0, held=(-9, 99)), estimator("planar", "imu wheels pose")
    wheels = (Reading.twist(k * S // 20, "wheels", 0.0, 0.0, 0.0) for k in range(1200))
    for reading in merged([drive.imu("imu", 50, (0.05, 0.01)), wheels, poses(drive, 0.02)]):
        filter_.add(reading)
    assert filter_.state(60 * S)["pose.delay"].covariance.item() > 0.09**2
