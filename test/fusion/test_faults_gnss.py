import math

import numpy as np
import pymap3d
import pytest
from support.troubles import stating
from support.worlds import (
    S,
    assert_same,
    error_m,
    estimator,
    fix,
    half_swept,
    ns,
    parameters,
    readings,
    run,
    said,
    shifted,
    swept,
    weave,
)

from kf_ros import Estimator, NoiseProcess, Reading
from kf_ros.core.rigid import Rigid
from kf_ros.core.rotation import wrap
from kf_ros.sim.drive import Drive, merged
from kf_ros.sim.trial import run_trial

MODELS = pytest.mark.parametrize("model", ["planar", "inertial"])
STREAM = readings(weave(10))


def changed_fixes(stream, change):
    changed = (change(r) if r.sensor == "gps" else r for r in stream)
    return [r for r in changed if r is not None]


def without_datum(**more):
    return Estimator({k: v for k, v in parameters(**more).items() if k != "datum"})


def test_no_datum_until_a_good_fix_and_dead_reckoning_meanwhile():
    filter_, drive = without_datum(), weave(25)
    blind = changed_fixes(
        readings(drive),
        lambda r: r._replace(values=(math.nan,) * 3 + (-1, None, None)) if r.t_ns <= 10 * S else r,
    )
    early = run(filter_, [r for r in blind if r.t_ns <= 10 * S])
    assert filter_.datum is None and not early.located and early.covariance[0, 0] > 1e4
    assert math.hypot(*early.position_m) == pytest.approx(
        math.hypot(*drive.position[1000]), abs=0.5
    )
    assert run(filter_, [r for r in blind if r.t_ns > 10 * S]).located
    assert (
        filter_.datum[:2]
        == next(r for r in blind if r.sensor == "gps" and r.t_ns > 10 * S).values[:2]
    )


def test_null_island_is_refused():
    filter_ = without_datum()
    filter_.add(Reading.gnss(S, "gps", 0.0, 0.0, 0.0))
    assert filter_.datum is None and filter_.sensors["gps"].dropped == {"invalid": 1}


def test_unset_status_needs_a_parameter():
    stream, filter_ = (
        changed_fixes(STREAM, lambda r: r._replace(values=(*r.values[:3], -2, None, None))),
        estimator(),
    )
    assert not run(filter_, stream).located and said(filter_, "sensors.gps.accept_unknown_status")
    assert_same(
        run(estimator(gps={"accept_unknown_status": True}), stream), run(estimator(), STREAM)
    )


@MODELS
@pytest.mark.parametrize("altitude, variance", [(math.nan, 0.25), (530.0, 400.0)])
def test_horizontal_part_is_used_without_a_good_altitude(model, altitude, variance):
    def spoil(r):
        return r._replace(
            values=(*r.values[:2], altitude, *r.values[3:]),
            covariance=(*r.covariance[:8], variance),
        )

    drive = weave()
    assert error_m(run(estimator(model), changed_fixes(readings(drive), spoil)), drive) < 1.0


@MODELS
@pytest.mark.parametrize("slip_m", [0.05, 0.5])
def test_rtk_is_not_locked_out_by_a_slip(model, slip_m):
    drive = weave(24)
    stream = changed_fixes(
        readings(drive, gps_sigma=0.003, gps_hz=5), lambda r: shifted(r, slip_m * (r.t_ns > 20 * S))
    )
    drive.position[:, 0] += slip_m
    assert error_m(run(estimator(model), stream), drive) < 0.03


@MODELS
def test_far_fixes_after_an_outage_are_not_followed(model):
    def spoil(r):
        return (
            None if 40 * S < r.t_ns <= 240 * S else shifted(r, 750 * (240 * S < r.t_ns <= 265 * S))
        )

    drive = weave(285)
    trial = run_trial(
        estimator(model), merged([changed_fixes(readings(drive), spoil), drive.truth()])
    )
    assert trial.horizontal_m[240:266].max() < 100 and trial.horizontal_m[-10:].max() < 2


@MODELS
@pytest.mark.parametrize("turned", half_swept([0.0, 2.0]))
def test_carried_robot_is_found_within_ten_seconds(model, turned):
    drive, before = weave(40), weave(40, heading=2.0 + turned)
    before.position += (50, 0, 0) + drive.position[3000] - before.position[3000]
    stream = [r for r in readings(before) if r.t_ns <= 30 * S] + [
        r for r in readings(drive) if r.t_ns > 30 * S
    ]
    filter_ = estimator(model)
    assert error_m(run(filter_, stream), drive) < 2 and said(filter_, "jumped")


def test_wrong_jump_is_taken_back():
    drive = weave(50)
    stream = changed_fixes(readings(drive), lambda r: shifted(r, 30 * (25 * S < r.t_ns <= 40 * S)))
    errors = run_trial(estimator(), merged([stream, drive.truth()])).horizontal_m
    assert errors[30] < 2 and errors[39] > 25 and errors[42:].max() < 2


@pytest.mark.parametrize("stated", swept([0.0], [4.0, 0.0]))
def test_wandering_error_is_not_averaged_away_and_a_spike_is_refused(stated):
    drive = weave(300)
    fixes = drive.gnss("gps", 1, 0.05, NoiseProcess(4.0, tau_s=120.0))
    stream = list(merged([readings(drive, "imu wheels"), stating(fixes, stated), drive.truth()]))
    spiked = run_trial(
        estimator(), changed_fixes(stream, lambda r: shifted(r, 15 * (r.t_ns == 200 * S)))
    )
    missing = run_trial(
        estimator(), changed_fixes(stream, lambda r: None if r.t_ns == 200 * S else r)
    )
    np.testing.assert_allclose(spiked.error_m[:210], missing.error_m[:210], atol=0.1)
    assert spiked.covariance[-1, 0, 0] > 2**2  # 1/N would give 0.05


def test_noise_stated_a_hundred_times_too_small_is_learned():
    nees = []
    for seed in range(swept(3, 6)):
        drive, filter_ = weave(120, seed), estimator()
        stream = stating(readings(drive, gps_sigma=2.0, gps_hz=2), 0.02)
        trial = run_trial(filter_, merged([stream, drive.truth()]))
        assert trial.horizontal_m[80:].mean() < 1.5 and said(filter_, "noisier than stated")
        nees.append(trial.nees()[80:].mean())
    assert np.mean(nees) < 4


@pytest.mark.parametrize(
    "start, yaw",
    [
        ((48.0, 11.995), 0.0),
        ((-0.004, 30.0), math.pi / 2),
        ((10.0, 179.995), 0.0),
        ((60.0, 14.0), math.pi / 2),
    ],
)
def test_no_jump_or_rotation_anywhere_on_earth(start, yaw):
    filter_, direction = (
        without_datum(sensors="wheels gps"),
        np.array([math.cos(yaw), math.sin(yaw)]),
    )
    for k in range(1001):
        filter_.add(Reading.twist(k * S // 10, "wheels", 10.0, 0.0, 0.0))
        if not k % 10:
            filter_.add(
                Reading.gnss(
                    k * S // 10, "gps", *pymap3d.enu2geodetic(*direction * k, 0, *start, 0)
                )
            )
            estimate = filter_.estimate(k * S // 10)
            assert k < 50 or math.dist(estimate.position_m[:2], direction * k) < 0.3
    assert abs(wrap(estimate.yaw_rad - yaw)) < 0.002


@MODELS
def test_curvature_100_km_from_the_datum(model):
    drive, local = weave(40, speed=10.0), (48.6, 12.0, 480.0)
    stream = changed_fixes(
        readings(drive, gps_sigma=0.05, gps_hz=2),
        lambda r: r._replace(
            values=(
                *pymap3d.enu2geodetic(*pymap3d.geodetic2enu(*r.values[:3], 48, 11, 500), *local),
                0,
                None,
                None,
            )
        ),
    )
    filter_ = estimator(model)
    estimate = run(filter_, stream)
    assert math.hypot(*estimate.position_m[:2]) > 99e3
    found = pymap3d.geodetic2enu(*filter_.to_geodetic(*estimate.position_m), *local)
    assert math.dist(found[:2], drive.position[-1, :2]) < 0.15
    if model == "inertial":  # gravity in the wrong place would show as 0.15 m/s² of bias
        assert abs(filter_.state(40 * S)["imu.accel_bias"].mean).max() < 0.07


@MODELS
@pytest.mark.parametrize("heading, speed", half_swept([(10, 2), (90, 2), (180, 2), (45, -2)]))
def test_heading_is_found_from_motion(model, heading, speed):
    drive, filter_ = weave(25, heading=math.radians(heading), speed=speed), estimator(model)
    stream = readings(drive)
    assert run(filter_, [r for r in stream if r.t_ns <= S]).covariance[5, 5] > 1
    estimate = run(filter_, [r for r in stream if r.t_ns > S])
    assert abs(wrap(estimate.yaw_rad - drive.yaw[-1])) < min(
        0.15, 4 * estimate.covariance[5, 5] ** 0.5
    )


@MODELS
def test_spin_on_the_spot_leaves_the_base_put(model):
    drive = Drive(np.random.default_rng(0), 30, np.zeros_like, lambda t: 1 + 0.8 * t * np.tanh(t))
    stream = merged(
        [
            readings(drive, "imu wheels"),
            drive.gnss("gps", 5, 0.02, arm_m=(0.5, 0, 0)),
            drive.truth(),
        ]
    )
    trial = run_trial(estimator(model, gps={"mount_xyz": [0.5, 0, 0]}), stream)
    assert trial.horizontal_m[15:].max() < 0.06


def test_velocity_gives_the_heading_at_once():
    filter_ = estimator(sensors="wheels gps")
    stream = [Reading.twist(ns(k / 10), "wheels", 3.0, 0.0, 0.0) for k in range(11)]
    estimate = run(
        filter_, [*stream, *(fix(t, 0, 3 * t, 5.0, velocity_en_mps=(0.0, 3.0)) for t in (0.5, 1.0))]
    )
    assert (
        estimate.yaw_rad == pytest.approx(math.pi / 2, abs=0.05)
        and estimate.covariance[5, 5] < 0.01
    )


@pytest.mark.parametrize(
    "model, sensors", [("planar", "imu wheels gps"), ("constant_velocity", "gps")]
)
def test_a_wrong_first_fix_is_soon_given_up(model, sensors):
    drive = weave(12)
    stream = changed_fixes(readings(drive, sensors), lambda r: shifted(r, 5000 * (r.t_ns == S)))
    assert error_m(run(estimator(model, sensors), stream), drive) < 2


def test_a_velocitys_frame_does_not_move_the_antenna():
    filter_ = estimator()
    filter_.set_mounts({"antenna": Rigid((0.5, 0.0, 0.0))})
    filter_.add(fix(1, 0, 0)._replace(frame="antenna"))
    filter_.add(Reading(S, "gps", (None,) * 4 + (0.0, 0.0), (), "map"))
    assert filter_.sensors["gps"].arm_m[0] == 0.5


def test_when_a_reflection_ends_its_offset_is_not_kept():
    def reflected(reading):
        return shifted(reading, 14 * (30 * S < reading.t_ns < 38 * S))

    drive = weave(55)
    stream = changed_fixes(stating(readings(drive, "imu gps", 0.45, 5), 1.5), reflected)
    filter_ = estimator("inertial", "imu gps", ground_vehicle=False)
    assert run_trial(filter_, merged([stream, drive.truth()])).horizontal_m[42:].max() < 1.5


def test_a_height_that_runs_away_is_brought_back():
    """A false push leaves a wrong climb rate, and no mode is allowed to explain it."""

    def pushed(reading):
        push_mps2 = 6.0 * (reading.sensor == "imu" and 20 * S < reading.t_ns < 21 * S)
        values = reading.values
        return reading._replace(values=(*values[:2], values[2] + push_mps2, *values[3:]))

    drive = weave(45)
    stream = map(pushed, readings(drive, "imu gps", 0.02, 5))
    filter_ = estimator("inertial", "imu gps", ground_vehicle=False, imu={"may_fail": False})
    assert np.abs(run_trial(filter_, merged([stream, drive.truth()])).error_m[32:, 2]).max() < 0.3


def test_a_raised_rejection_threshold_alone_decides():
    def refused(threshold):
        filter_ = estimator(gps={"rejection_threshold": threshold, "may_fail": False})
        stream = changed_fixes(readings(weave(20)), lambda r: shifted(r, 30 * (r.t_ns == 15 * S)))
        run(filter_, stream)
        return said(filter_, "gps", "refused")

    assert refused(6.0) and not refused(1000.0)
