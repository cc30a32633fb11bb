"""A camera's poses beside an IMU: they jitter, repeat or stall, and it sits and looks anywhere."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.troubles import BEACONS, blamed, circuit, errors, rms, yard
from support.worlds import estimator, half_swept, ns, readings, said, swept

from kf_ros import Reading
from kf_ros.sim.drive import merged

SEEDS = range(swept(1, 5))


def camera(drive, jitter_m=0.0, ahead_m=0.0, pitch_yaw=(0, 0), shown=lambda tick: tick):
    """At 20 Hz. `shown` gives the tick of the truth that is sent at each tick."""
    mount = Rotation.from_euler("xyz", [0, *pitch_yaw])
    for tick in range(0, len(drive.t_s), 5):
        body = Rotation.from_matrix(drive.body_from_map[shown(tick)].T)
        place = drive.position[shown(tick)] + body.apply([ahead_m, 0, 0])
        place[:2] += drive.rng.normal(0, jitter_m, 2)
        pose = (*place.tolist(), *(body * mount).as_quat().tolist())
        yield Reading(ns(drive.t_s[tick]), "pose", pose)


def among_beacons(drive, poses):
    """The filter, and its largest error."""
    more = {"uwb": {"beacons": BEACONS}, "pose": {"differential": True}}
    filter_ = estimator("inertial", "imu uwb pose", **more)
    stream = merged([readings(drive, "imu"), drive.ranges("uwb", 20, 0.06, BEACONS), poses])
    return filter_, errors(filter_, stream, drive).max()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("jitter_m", half_swept([0.005, 0.02]))
def test_poses_that_jitter_do_no_harm(jitter_m, seed):
    drive = yard(30, seed, surge=0.3)
    filter_, worst_m = among_beacons(drive, camera(drive, jitter_m))
    assert worst_m < 0.2 and blamed(filter_) == {"pose"} and said(filter_, "noisier than stated")


@pytest.mark.parametrize("seed", SEEDS)
def test_nor_do_poses_that_are_each_sent_four_times(seed):
    drive = yard(30, seed, surge=0.3)
    filter_, worst_m = among_beacons(drive, camera(drive, shown=lambda tick: tick // 20 * 20))
    assert worst_m < 0.2 and blamed(filter_) == {"pose"}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_car_drives_on_when_its_camera_hangs(seed):
    drive = circuit(seed, 60)
    filter_ = estimator("inertial", "imu gps pose", pose={"differential": True})
    poses = camera(drive, 0.0005, shown=lambda tick: min(tick, 2500))
    stream = merged([readings(drive, "imu gps", gps_sigma=1.5, gps_hz=5), poses])
    assert rms(errors(filter_, stream, drive, 25)) < 1.5
    assert blamed(filter_) == {"pose"}


@pytest.mark.parametrize("seed", SEEDS)
def test_an_unstated_mounting_is_found(seed):
    drive = yard(40, seed, surge=0.3)
    filter_, worst_m = among_beacons(drive, camera(drive, 0.0005, 0.5, (0.2, -0.15)))
    assert worst_m < 0.15 and blamed(filter_) == {"pose"}
    assert said(filter_, "pose.mount_xyz") and said(filter_, "pose.mount_rpy")
    state = filter_.state(ns(40))
    np.testing.assert_allclose(state["pose.arm"].mean, [0.5, 0], atol=0.05)
    np.testing.assert_allclose(state["pose.askew"].mean, [0.2, -0.15], atol=0.03)
    assert filter_.estimate(ns(40)).yaw_rad == pytest.approx(
        np.angle(np.exp(1j * drive.yaw[-1])), abs=0.03
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_sound_camera_gets_no_warning(seed):
    drive = yard(30, seed, surge=0.3)
    filter_, worst_m = among_beacons(drive, camera(drive, 0.0005))
    assert worst_m < 0.1 and not blamed(filter_)
