"""One more sensor, rough or idle, does not spoil what the good ones give."""

import math

import numpy as np
import pytest
from support.troubles import BEACONS, between, blamed, changed, errors, rtk, setting, yard
from support.worlds import S, half_swept, parameters, readings, said, shifted, swept

from kf_ros import Estimator, NoiseProcess, Reading
from kf_ros.sim.drive import merged


def rms_m(drive, settings, stream, added=None, more=()):
    """The added sensor's name sorts first."""
    sensors = settings["sensors"] | ({"added": added} if added else {})
    filter_ = Estimator(settings | {"sensors": sensors})
    found = errors(filter_, merged([stream, more]), drive)
    assert "filter" not in blamed(filter_)
    return np.sqrt(np.mean(found**2))


def plain_fixes(drive):
    return {"type": "gnss"}, drive.gnss("added", 1, 1.0, NoiseProcess(1.0, tau_s=60.0))


def fixes_that_drift_off(drive):
    return {"type": "gnss"}, (shifted(r, min(r.t_ns / S, 20)) for r in drive.gnss("added", 5, 1.0))


def rough_poses(drive):
    places = drive.position[:: drive.rate_hz]
    places = places + drive.rng.normal(0, 0.5, places.shape)
    poses = (Reading.pose(k * S, "added", p.tolist(), sigma_m=0.5) for k, p in enumerate(places))
    return {"type": "pose", "use_orientation": False}, poses


def compass(drive):
    """It sits elsewhere than the IMU."""
    yaws = drive.yaw[:: drive.rate_hz // 10].tolist()
    headings = (Reading.imu(k * S // 10, "added", yaw_rad=yaw) for k, yaw in enumerate(yaws))
    return {"type": "imu", "use_orientation": True, "mount_xyz": [1.0, 0.5, 0.0]}, headings


def silent_imu(drive):
    return {"type": "imu"}, ()


@pytest.mark.parametrize("seed", range(swept(1, 5)))
@pytest.mark.parametrize(
    ("model", "sensors", "add"),
    half_swept(
        [
            ("planar", "imu wheels gps", plain_fixes),
            ("planar", "imu wheels gps", fixes_that_drift_off),
            ("planar", "imu wheels gps", rough_poses),
            ("inertial", "imu gps", compass),
            ("inertial", "imu gps", silent_imu),
        ]
    ),
)
def test_beside_rtk(model, sensors, add, seed):
    drive, settings = yard(45, seed, surge=0.3 * (model == "inertial")), parameters(model, sensors)
    stream = rtk(drive, sensors)
    assert rms_m(drive, settings, stream, *add(drive)) < 1.2 * rms_m(drive, settings, stream)


def test_many_beacons_on_their_own_topics_leave_the_wheels_their_faults():
    drive, settings = yard(30, held=(20, 27)), parameters(sensors="imu wheels")
    places = {f"b{k}": [25 * math.cos(k / 3), 25 * math.sin(k / 3), 2.0] for k in range(18)}
    settings["sensors"] |= {name: {"type": "range", "position": at} for name, at in places.items()}
    ranges = (r._replace(sensor=r.frame, frame="") for r in drive.ranges("", 10, 0.06, places))
    spin, filter_ = setting(0, lambda _: 1.5), Estimator(settings)
    controls = changed(readings(drive, "imu wheels"), "wheels", spin, between(20, 27))
    assert errors(filter_, merged([controls, ranges]), drive).max() < 0.6
    assert blamed(filter_) == {"wheels"}


def test_an_idle_imu_is_not_blamed_for_the_other_one():
    drive, settings = yard(45, speed=4.0, surge=0.3), parameters("inertial", "imu gps")
    filter_ = Estimator(settings | {"sensors": settings["sensors"] | {"added": {"type": "imu"}}})
    rolled = setting(3, lambda rate_radps: rate_radps + 2 / 3)
    errors(filter_, changed(rtk(drive, "imu gps"), "imu", rolled, between(20, 23)), drive)
    assert said(filter_, "imu:", "tilt") and "added" not in blamed(filter_)


@pytest.mark.parametrize("seed", range(swept(1, 5)))
def test_a_plain_receiver_beside_beacons(seed):
    drive = yard(45, seed)
    settings = parameters(sensors="imu wheels uwb", uwb={"beacons": BEACONS})
    stream = list(merged([readings(drive, "imu wheels"), drive.ranges("uwb", 20, 0.06, BEACONS)]))
    both_m = rms_m(drive, settings, stream, *plain_fixes(drive))
    assert both_m < 1.2 * rms_m(drive, settings, stream)
