"""A control that falls silent or dies. The estimate should be about as good as without it."""

import pytest
from support.troubles import between, blamed, circuit, errors, flight, rtk, smoothed_fixes, yard
from support.worlds import S, estimator, swept

from kf_ros.sim.drive import merged
from kf_ros.sim.troubles import frozen


def without(stream, sensor, when):
    return [r for r in stream if r.sensor != sensor or not when(r.t_ns / S)]


@pytest.mark.parametrize("seed", swept([2, 6], range(12)))
def test_a_vehicle_with_no_wheels_keeps_to_its_fixes_through_a_long_gap_of_the_imu(seed):
    drive, filter_ = circuit(seed, 45), estimator("inertial", "imu gps")
    stream = without(rtk(drive, "imu gps"), "imu", between(20, 29))
    assert errors(filter_, stream, drive).max() < 0.2
    assert blamed(filter_) == {"imu"}


@pytest.mark.parametrize("seed", swept([2], range(12)))
def test_a_vehicle_with_no_wheels_keeps_to_its_fixes_if_the_imu_freezes_for_good(seed):
    drive, filter_ = circuit(seed, 70), estimator("inertial", "imu gps")
    stream = frozen(rtk(drive, "imu gps"), "imu", between(15))
    assert errors(filter_, stream, drive).max() < 0.5
    assert blamed(filter_) == {"imu"}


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
