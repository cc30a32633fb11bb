"""A compass that counts from somewhere else than east, freezes, leaps or is bent by iron."""

import math
import re

import numpy as np
import pytest
from support.troubles import BEACONS, between, blamed, errors, yard
from support.worlds import (
    S,
    error_m,
    estimator,
    half_swept,
    parameters,
    readings,
    run,
    said,
    swept,
    weave,
)

from kf_ros import Estimator, Reading
from kf_ros.core.rotation import wrap
from kf_ros.offline.replay import replay
from kf_ros.sim.drive import Drive, merged
from kf_ros.sim.troubles import frozen

COMPASS = {"use_orientation": True}


def with_compass(drive, wrong_rad, others=None):
    yaws = drive.yaw[::10] + wrong_rad + drive.rng.normal(0, 0.02, len(drive.yaw[::10]))
    compass = (Reading.imu(k * S // 10 + 1, "imu", yaw_rad=yaw) for k, yaw in enumerate(yaws))
    return list(merged([others or readings(drive), compass]))


@pytest.mark.parametrize("model", ["planar", "inertial"])
@pytest.mark.parametrize("wrong_rad", [0.0, 0.8, math.pi, *swept([], [-math.pi / 2, 2.4])])
def test_a_wrong_zero_is_found_corrected_and_named(model, wrong_rad):
    drive, filter_ = weave(40), estimator(model, imu=COMPASS)
    estimate = run(filter_, with_compass(drive, wrong_rad))
    assert error_m(estimate, drive) < 0.7 and abs(wrap(estimate.yaw_rad - drive.yaw[-1])) < 0.05
    assert len(filter_.filter.belief.bank) == 1
    assert said(filter_, "direction of travel") == bool(wrong_rad)
    for advice in re.findall(r"sensors.imu.heading_offset: (\S+)", "\n".join(filter_.warnings())):
        assert abs(wrap(float(advice) + wrong_rad)) < 0.06


def test_smoothing_carries_the_true_zero_back_to_the_start():
    drive = weave(40)
    filter_ = Estimator(parameters(imu=COMPASS), _smoothing=True)
    track = [e for e in replay(filter_, with_compass(drive, 2.4), 1.0, True) if e.located]
    assert max(error_m(estimate, drive) for estimate in track) < 0.7


def test_the_doubt_does_not_depend_on_the_order_of_arrival():
    stream = with_compass(weave(12), 2.4)
    late = sorted(stream, key=lambda r: r.t_ns + 2 * S * (r.sensor == "gps"))
    first, second = (run(estimator(imu=COMPASS), each) for each in (stream, late))
    np.testing.assert_array_equal(first.position_m, second.position_m)


@pytest.mark.parametrize("model", ["planar", "inertial"])
def test_a_parked_robot_keeps_one_hypothesis_and_tests_its_compass_when_it_leaves(model):
    drive = Drive(
        np.random.default_rng(0),
        60,
        lambda t: 2 * np.tanh(np.maximum(t - 20, 0) / 2) ** 2,
        lambda t: 1 + 0.6 * np.sin(np.maximum(t - 22, 0) / 3) ** 2,
    )
    stream = [r for r in with_compass(drive, 2.4) if r.t_ns > 0]
    # Wheels at rest read exactly zero.
    stream = [
        r._replace(values=(0.0,) * 6) if r.sensor == "wheels" and r.t_ns < 20 * S else r
        for r in stream
    ]
    filter_ = estimator(model, imu=COMPASS)
    run(filter_, [r for r in stream if r.t_ns < 19 * S])
    assert len(filter_.filter.belief.bank) == 1
    estimate = run(filter_, [r for r in stream if r.t_ns >= 19 * S])
    assert error_m(estimate, drive) < 0.7 and said(filter_, "direction of travel")


@pytest.mark.parametrize("wrong_rad", half_swept([0.8, -math.pi / 2, math.pi]))
def test_beacons_show_a_wrong_zero(wrong_rad):
    drive = yard()
    filter_ = estimator(sensors="imu wheels uwb", imu=COMPASS, uwb={"beacons": BEACONS})
    others = merged([readings(drive, "imu wheels"), drive.ranges("uwb", 20, 0.05, BEACONS)])
    assert errors(filter_, with_compass(drive, wrong_rad, others), drive).max() < 0.2
    assert said(filter_, "imu:", "direction of travel")


@pytest.mark.parametrize("wrong_rad", [0.8, -math.pi / 2, math.pi])
def test_a_wrong_zero_is_found_with_no_wheels(wrong_rad):
    drive, filter_ = yard(speed=6.0, surge=0.3), estimator("inertial", "imu gps", imu=COMPASS)
    stream = with_compass(drive, wrong_rad, readings(drive, "imu gps", 0.5, 5))
    assert errors(filter_, stream, drive).max() < 1.0  # the fixes reach 1.7
    assert said(filter_, "imu:", "direction of travel")


def test_a_frozen_heading_is_set_aside():
    drive, filter_ = yard(), estimator(imu=COMPASS)
    compass = [r for r in with_compass(drive, 0.0) if r.sensor == "imu" and r.values[5] is None]
    stream = merged([readings(drive), frozen(compass, "imu", between(20))])
    assert errors(filter_, stream, drive, 25).max() < 0.7
    assert abs(wrap(filter_.estimate(45 * S).yaw_rad - drive.yaw[-1])) < 0.1
    assert blamed(filter_) == {"imu"} and said(filter_, "its heading is frozen")


@pytest.mark.parametrize("seed", range(swept(1, 3)))
def test_a_compass_that_iron_bends_does_no_harm(seed):
    drive = yard(90, seed, speed=3.0)
    others = readings(drive, gps_sigma=1.0, gps_hz=5)
    stream = with_compass(drive, 0.5 * np.sin(drive.yaw[::10] + 1), others)
    assert np.sqrt(np.mean(errors(estimator(imu=COMPASS), stream, drive) ** 2)) < 1.0  # fixes: 1.4


def stepped(model, wrong_rad, when, seed, **yard_settings):
    """The filter after a drive, and its worst error of heading from 20 s on."""
    drive, filter_ = yard(70, seed, surge=0.3, **yard_settings), estimator(model, imu=COMPASS)
    wrong = [wrong_rad * when(t_s) for t_s in drive.t_s[::10]]
    stream = with_compass(drive, wrong, readings(drive, gps_sigma=1.0, gps_hz=5))
    estimates = [each for each in replay(filter_, stream, 1.0) if 20 * S < each.t_ns < 70 * S]
    return filter_, max(abs(wrap(e.yaw_rad - drive.yaw[e.t_ns * 100 // S])) for e in estimates)


@pytest.mark.parametrize("seed", range(swept(1, 4)))
@pytest.mark.parametrize(
    "model, wrong_rad, span_s, held",
    [
        ("planar", math.pi, (30,), (0, 0)),
        ("inertial", 1.5, (30,), (25, 65)),
        ("planar", -0.7, (30, 45), (0, 0)),
        *swept([], [("inertial", math.pi, (30,), (0, 0)), ("planar", 2.0, (30,), (25, 65))]),
    ],
)
def test_a_zero_that_leaps_is_allowed_for_and_named(model, wrong_rad, span_s, held, seed):
    filter_, worst_rad = stepped(model, wrong_rad, between(*span_s), seed, held=held)
    assert worst_rad < 0.1
    assert said(filter_, "imu", "its heading jumped") and blamed(filter_) == {"imu"}
    assert not said(filter_, "direction of travel")  # that advice would spoil the next start


@pytest.mark.parametrize("seed", range(swept(1, 4)))
def test_a_heading_that_flips_before_the_motion_has_proved_it_is_not_followed(seed):
    filter_, worst_rad = stepped("planar", math.pi, between(10), seed)
    assert worst_rad < 0.2 and blamed(filter_) == {"imu"}
    assert not said(filter_, "noisier")  # half a turn to the left is half a turn to the right
