"""A plain receiver among buildings: its fixes are pulled far off, restlessly, and come back."""

import numpy as np
import pytest
from scipy.signal import lfilter
from support.troubles import (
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
    stating,
    yard,
)
from support.worlds import S, estimator, half_swept, only_swept, readings, run, shifted, swept

from kf_ros.sim.drive import merged


def reflected(stream, seed, start_s, end_s, pull_m, wander_m):
    """The wander lasts about two seconds. Fixes come at 5 Hz."""
    rng, keep = np.random.default_rng(seed), np.exp(-0.1)
    wander = lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=(1000, 2)), axis=0)
    for r in stream:
        is_off = r.sensor == "gps" and start_s * S <= r.t_ns < end_s * S
        yield shifted(r, *(pull_m + wander_m * wander[r.t_ns * 5 // S])) if is_off else r


def test_with_an_imu_alone_the_fixes_are_soon_taken_back_after_a_reflection():
    worst_m = []
    for seed in swept([0, 7], range(20)):
        drive = yard(50, seed, speed=2.5)
        stream = reflected(readings(drive, "imu gps", 1.5, 5), seed, 30, 40, (30, 15), 8.0)
        filter_ = estimator("inertial", "imu gps", ground_vehicle=False)
        worst_m.append(errors(filter_, stream, drive, 43.5).max())
    assert max(worst_m) < 12  # a third of the pull


@pytest.mark.parametrize("sigma_m, pull_m", half_swept([(1.5, 12.0), (0.02, 1.0)]))
def test_an_imu_alone_rides_out_a_lone_reflection(sigma_m, pull_m):
    shares = []
    for seed in range(swept(3, 20)):
        drive = yard(40, seed, speed=2.5)
        stream = readings(drive, "imu gps", sigma_m * 0.3, 5)
        stream = reflected(stream, seed, 30, 35, (pull_m, 0), 0.3 * pull_m)
        filter_ = estimator("inertial", "imu gps", ground_vehicle=False)
        shares.append(errors(filter_, stream, drive, 30).max() / pull_m)
    assert np.mean(shares) < 0.5


def test_rtk_that_passes_one_tree_after_another_is_ridden_out_each_time():
    errors_m = []
    for seed in range(swept(2, 10)):
        drive, rng = circuit(seed, 50), np.random.default_rng(seed)
        stream = rtk(drive, "imu gps")
        for start_s in range(20, 50, 5):
            pull_m = rng.normal(0, 0.6, 2)
            stream = reflected(stream, seed + start_s, start_s, start_s + 2.5, pull_m, 0.2)
        errors_m.append(rms(errors(estimator("inertial", "imu gps"), stream, drive, 25)))
    assert np.mean(errors_m) < 0.2  # the fixes have 0.6


@pytest.mark.parametrize("start_s", [30.1, 30.3, 30.5])
def test_a_step_is_ridden_out_whichever_fix_it_begins_with(start_s):
    """While all is calm, the modes are mixed only at every third of these fixes."""
    for seed in range(swept(1, 3)):
        drive = yard(36, seed, speed=2.5)
        stream = reflected(readings(drive, "imu gps", 0.45, 5), seed, start_s, 36, (6, 0), 0.0)
        stream = stating(stream, 1.5)
        filter_ = estimator("inertial", "imu gps", ground_vehicle=False)
        assert errors(filter_, stream, drive, 30).max() < 1.5  # the stated sigma


@pytest.mark.parametrize("model", ["planar", "inertial"])
def test_a_mower_whose_rtk_is_a_metre_off_keeps_its_line_and_blames_the_receiver(model):
    for seed in swept([0, 17], range(20)):  # on 17 the offset grows far beyond its first step
        drive, filter_ = yard(45, seed, speed=0.8), estimator(model)
        stream = reflected(rtk(drive), seed, 30, 39, (1.0, 0.5), 0.3)
        assert errors(filter_, stream, drive, 30).max() < 0.4
        assert blamed(filter_) == {"gps"}


def test_a_reflection_that_also_lifts_the_fixes_is_not_put_down_to_the_imu():
    worst_m = []
    for seed in range(swept(5, 20)):
        body, filter_ = flight(seed), estimator("inertial", "imu gps", ground_vehicle=False)
        stream = merged([body.imu("imu", 100, (0.25, 0.005)), body.gnss("gps", 5, 0.02)])
        stream = reflected(stream, seed, 30, 36, (1.5, 0.5), 0.3)
        stream = changed(stream, "gps", setting(2, lambda up_m: up_m + 0.7), between(30, 36))
        worst_m.append(np.linalg.norm(errors_3d(filter_, stream, body, 30), axis=-1).max())
        assert blamed(filter_) == {"gps"}
    assert np.mean(worst_m) < 0.85  # half of the pull


@only_swept
def test_with_wheels_a_large_step_among_wandering_fixes_is_seldom_followed():
    """It can pass for the end of a reflection, which would move the estimate by all of it."""
    worst_m = []
    for seed in range(20):  # so small a share does not show in fewer
        drive = yard(50, seed, speed=6.0)
        stream = reflected(readings(drive, gps_sigma=1.5, gps_hz=5), seed, 20, 50, (0, 0), 4.0)
        stream = reflected(stream, seed, 40, 45, (25, 0), 0.0)
        worst_m.append(errors(estimator(), stream, drive, 40).max())
    assert np.mean(np.array(worst_m) > 20) < 0.15


def test_a_passing_reflection_does_not_leave_the_ellipse_wide():
    sigmas_m = []
    for seed in range(swept(4, 20)):
        drive = yard(60, seed, speed=6.0)
        stream = reflected(readings(drive, gps_sigma=1.5, gps_hz=5), seed, 40, 43, (20, 0), 3.0)
        sigmas_m.append(run(estimator(), stream).covariance[0, 0] ** 0.5)
    assert np.median(sigmas_m) < 2.2  # twice what it was before


def test_a_calibration_that_is_being_learnt_does_not_hide_a_reflection():
    worst_m = []
    for seed in range(swept(3, 20)):
        drive = yard(45, seed, speed=2.5)
        stream = changed(rtk(drive, "imu gps"), "imu", setting(0, lambda ax: ax + 0.1), between(24))
        stream = reflected(stream, seed, 30, 35, (1.0, 0.5), 0.3)
        filter_ = estimator("inertial", "imu gps", ground_vehicle=False)
        worst_m.append(errors(filter_, stream, drive, 30).max())
    assert np.mean(worst_m) < 1.1  # the pull


def led_off(drive, offsets_m):
    """The fixes jitter little. Their offset is interpolated between these (t, east, north)."""
    times_s, *axes_m = zip(*offsets_m)
    for r in stating(readings(drive, gps_sigma=0.45, gps_hz=5), 1.5):
        if r.sensor == "gps":
            off_m = (np.interp(r.t_ns / S, times_s, each) for each in axes_m)
            r = shifted(r, *off_m)
        yield r


@pytest.mark.parametrize("speed", [1.5, 10.0])
def test_fixes_that_drift_away_and_snap_back_are_taken_back(speed):
    after_m, named = [], []
    for seed in range(swept(2, 12)):
        drive, angle = yard(46, seed, speed=speed), seed * 2.4
        off_m = 10 * np.cos(angle), 10 * np.sin(angle)
        stream = led_off(drive, [(30, 0, 0), (38, *off_m), (38.01, 0, 0)])
        filter_ = estimator()
        after_m.append(errors(filter_, stream, drive, 41).max())
        named.append(blamed(filter_) == {"gps"})
    assert np.mean(after_m) < 2.5  # a quarter of how far they went
    assert np.mean(named) > 0.8


def test_a_pose_set_by_hand_is_no_pull_for_the_next_fix_to_undo():
    drive, filter_ = yard(31, speed=1.5), estimator()
    stream = list(led_off(drive, [(0, 0, 0)]))
    before = run(filter_, [r for r in stream if r.t_ns <= 30 * S])
    east_m, north_m, _ = before.position_m
    filter_.set_pose(30 * S, (east_m + 10, north_m, before.yaw_rad), np.diag([0.1, 0.1, 0.01]))
    after = run(filter_, [r for r in stream if r.t_ns > 30 * S])
    assert after.position_m[0] - east_m == pytest.approx(10, abs=2.5)  # it drives 1.5 m


def test_a_reflection_that_lasts_while_the_robot_is_parked_does_not_move_it():
    worst_m = []
    for seed in range(swept(2, 12)):
        drive = yard(75, seed, held=(20, 99), speed=4.0)
        stream = led_off(drive, [(25, 0, 0), (35, 10, 10)])
        stream = reflected(stream, seed, 25, 75, (0, 0), 2.0)
        worst_m.append(errors(estimator(), stream, drive, 25).max())
    assert np.mean(worst_m) < 5.0  # about a third of the pull


@pytest.mark.parametrize("seed", swept([1], range(8)))
@pytest.mark.parametrize("gps_hz", [1, 5])
def test_white_fixes_beside_an_imu_alone_are_not_said_to_wander(gps_hz, seed):
    drive, filter_ = yard(60, seed, surge=0.15), estimator("inertial", "imu gps")
    run(filter_, readings(drive, "imu gps", 1.5, gps_hz))
    assert ("gps", "reflections") not in filter_.notices.latest


def test_just_after_reflections_the_next_is_expected_rather_than_a_slip():
    def odds(stream):
        """Of reflections against a slip, a few seconds after the last fix."""
        filter_ = estimator()
        run(filter_, (r for r in stream if r.sensor != "gps" or r.t_ns < 40 * S))
        inner = filter_.filter
        chances = inner.belief.bank[0].modes.probabilities[1:]
        kinds = np.array([fault.kind for fault in inner.system.faults])
        return chances[kinds == "reflections"].sum() / chances[kinds == "slip"].sum()

    sound = list(readings(yard(50, speed=3.0), gps_sigma=1.0, gps_hz=5))
    assert odds(reflected(sound, 0, 20, 32, (15, 0), 5.0)) > 3 * odds(sound)
