"""Wheels that lose their grip faster than a plain receiver could show, but an accelerometer can."""

import numpy as np
import pytest
from support.troubles import between, blamed, changed, errors, rms, setting, yard
from support.worlds import S, assert_same, estimator, readings, run, said, swept

from kf_ros.fusion.modes.traction import Step, Traction

SEEDS = range(swept(1, 6))
FIXES_M = 1.5 * np.sqrt(2)  # the error of the plain receiver
DT_S = 0.1
T_S = np.arange(0, 40, DT_S)
PACE_MPS = 1.5 * np.tanh(np.maximum(T_S - 2, 0)) ** 2


def felt_and_said(true_mps, said_mps, more_mps2=0.0, pitch_rad=0 * T_S):
    """The comparison after each step, for an accelerometer with a bias and some noise."""
    force_mps2 = 0.3 + more_mps2 - 9.81 * np.sin(pitch_rad)
    force_mps2 += np.random.default_rng(0).normal(0, 0.05, len(T_S))
    true, says, pitches = (np.diff(each, prepend=0.0) for each in (true_mps, said_mps, pitch_rad))
    found = [Traction()]
    for step in zip(true + force_mps2 * DT_S, pitches, says, said_mps):
        found.append(found[-1].after(Step(DT_S, *step)))
    return found[1:]


@pytest.mark.parametrize(("factor", "missed_mps"), [(0.0, 1.5), (2.0, -1.5)])
def test_the_gap_at_the_onset_is_the_slip(factor, missed_mps):
    found = felt_and_said(PACE_MPS, np.where(T_S < 30, 1, factor) * PACE_MPS)
    (k,) = np.flatnonzero([each.onset > 0.1 for each in found])
    assert T_S[k] == pytest.approx(30) and found[k].onset == 1
    assert found[k].gap_mps == pytest.approx(missed_mps, abs=0.1)


def test_a_hard_stop_that_both_show_is_no_slip():
    speed_mps = PACE_MPS * np.interp(T_S, [30, 30.3], [1, 0])
    assert not any(each.onset for each in felt_and_said(speed_mps, speed_mps))


def test_a_ramp_is_no_slip_as_the_gyro_sees_the_pitch():
    pitch_rad = np.interp(T_S, [30, 30.5], [0, 0.25])
    assert not any(each.onset for each in felt_and_said(PACE_MPS, PACE_MPS, 0.0, pitch_rad))


def test_a_push_beyond_any_speed_that_the_wheels_have_had_is_no_slip():
    assert not any(each.onset for each in felt_and_said(PACE_MPS, PACE_MPS, 3.0 * (T_S > 30)))


@pytest.mark.parametrize("gain", [0.0, -1.0, 1 / 9.81])
def test_an_accelerometer_that_never_agreed_has_no_say(gain):
    found = felt_and_said(PACE_MPS * gain, PACE_MPS * (T_S < 30))
    assert not any(each.onset for each in found)


def plain(drive):
    return readings(drive, gps_sigma=1.5)


def stop(values):
    values[0] = values[5] = 0.0


@pytest.mark.parametrize("seed", SEEDS)
def test_wheels_that_drop_to_zero_for_good_are_named_and_do_no_harm(seed):
    drive, filter_ = yard(60, seed), estimator()
    stream = changed(plain(drive), "wheels", stop, between(30))
    assert rms(errors(filter_, stream, drive, 30)) < FIXES_M
    assert blamed(filter_) == {"wheels"} and said(filter_, "slip, spin or lock")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("factor", [0.0, 2.0])
def test_a_slip_is_allowed_for_before_the_next_fix(factor, seed):
    drive, filter_ = yard(40, seed), estimator()
    stream = changed(plain(drive), "wheels", setting(0, lambda vx: vx * factor), between(30.1))
    estimate = run(filter_, (r for r in stream if r.t_ns < 30.9 * S))
    assert abs(estimate.velocity_mps[0] - 1.5) < 0.75  # nearer the truth than the wheels


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("step_mps2", "span"), [(-1.5, between(30)), (-4, between(30, 30.3))])
def test_an_accelerometer_that_goes_wrong_does_no_harm_and_blames_nobody(step_mps2, span, seed):
    drive, filter_ = yard(45, seed), estimator()
    stream = changed(plain(drive), "imu", setting(0, lambda ax: ax + step_mps2), span)
    assert rms(errors(filter_, stream, drive, 30)) < FIXES_M and not blamed(filter_)


def test_a_sound_accelerometer_leaves_the_estimate_untouched():
    without = changed(plain(yard()), "imu", setting(0, lambda ax: 0.0))
    assert_same(run(estimator(), plain(yard())), run(estimator(), without), 1e-6)
