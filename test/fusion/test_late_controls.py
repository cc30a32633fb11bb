"""Controls whose stamps are late, found from the motion alone."""

import re

import pytest
from support.troubles import BEACONS, blamed, circuit, errors, late, rms, rtk, yard
from support.worlds import S, estimator, readings, run, swept

from kf_ros.sim.drive import merged


def told_s(filter_, sensor):
    text = "\n".join(filter_.warnings())
    return max(map(float, re.findall(rf"{sensor}: its stamps are about (\S+) s later", text)))


@pytest.mark.parametrize("sensor", ["imu", "wheels"])
def test_one_late_control_is_named_alone(sensor):
    drive, filter_ = yard(60, speed=4.0, surge=0.4), estimator()
    assert errors(filter_, late(rtk(drive), {sensor}), drive, 35).max() < 0.2
    assert told_s(filter_, sensor) == pytest.approx(0.3, abs=0.08) and blamed(filter_) == {sensor}


def test_wheels_that_are_late_show_in_the_turns_at_a_steady_speed():
    drive, filter_ = yard(60), estimator()
    assert errors(filter_, late(rtk(drive), {"wheels"}, 0.5), drive, 35).max() < 0.1
    assert told_s(filter_, "wheels") == pytest.approx(0.5, abs=0.1)
    assert blamed(filter_) == {"wheels"}


@pytest.mark.parametrize("seed", range(swept(1, 6)))
def test_wheels_that_send_samples_do_not_make_a_fast_cars_rtk_seem_late(seed):
    drive = circuit(seed, 60)
    found = errors(estimator(sensors="wheels gps"), rtk(drive, "wheels gps"), drive, 30)
    assert rms(found) < 0.02 * 2**0.5  # that of the fixes


def test_a_delay_that_is_switched_off_is_not_looked_for():
    drive, filter_ = yard(40), estimator(wheels={"delay": {"sigma": 0}})
    run(filter_, late(rtk(drive), {"wheels"}, 0.5))
    assert "wheels.delay" not in filter_.state(40 * S)


def test_controls_that_are_late_against_beacons():
    drive = yard(60, surge=0.15)
    filter_ = estimator(sensors="imu wheels uwb", uwb={"beacons": BEACONS})
    stream = merged([readings(drive, "imu wheels"), drive.ranges("uwb", 20, 0.05, BEACONS)])
    assert errors(filter_, late(stream, {"imu", "wheels"}), drive, 35).max() < 0.1
    assert told_s(filter_, "wheels") == pytest.approx(0.3, abs=0.08)
    assert blamed(filter_) == {"imu", "wheels"}
