"""Controls that are wrong in a way that no mode fits do little harm: the fixes alone take over."""

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter
from support.troubles import between, blamed, changed, circuit, errors, rtk, stalled, stating, yard
from support.worlds import (
    S,
    assert_same,
    assert_valid,
    estimator,
    parameters,
    readings,
    run,
    said,
    shifted,
    swept,
)

from kf_ros import Estimator
from kf_ros.core.tracks import Track
from kf_ros.fusion.output.lead import MOST_NATS, Fusion, Lead
from kf_ros.fusion.status import Outcome
from kf_ros.fusion.update import REFUSED
from kf_ros.health.status import doubts
from kf_ros.offline.replay import replay
from kf_ros.sim.drive import merged
from kf_ros.sim.trial import run_trial


def test_a_track_is_filterpys_constant_velocity_filter():
    track, peer = Track(0.0, 0.3, 0.5, 1 + 0j, 2.0), KalmanFilter(2, 1)
    peer.x, peer.P, peer.H = np.array([1.0, 0.0]), np.diag([2.0, 100.0]), np.eye(1, 2)
    for dt_s, fix_m in np.random.default_rng(0).uniform(0.1, 2, (20, 2)).tolist():
        track = track.predicted(dt_s).updated(complex(fix_m), 0.4)
        peer.predict(F=np.array([[1, dt_s], [0, 1]]), Q=Q_continuous_white_noise(2, dt_s, 0.3))
        peer.update(fix_m, R=0.2)
    assert (track.position_m, track.velocity_mps) == pytest.approx(tuple(peer.x))
    variances = track.position_variance, track.cross_variance, track.velocity_variance
    assert variances == pytest.approx(tuple(peer.P[np.triu_indices(2)]))


def swap(values):
    values[0], values[5] = values[5], values[0]


def in_rpm(values):
    values[0], values[5] = 60 * values[0], 60 * values[5]


@pytest.mark.parametrize("seed", range(swept(1, 3)))
@pytest.mark.parametrize(
    ("model", "sensors", "mistake"),
    [
        ("planar", "wheels gps", swap),
        ("planar", "imu wheels gps", in_rpm),
        ("inertial", "imu wheels gps", swap),
    ],
)
def test_wheels_that_make_no_sense(model, sensors, mistake, seed):
    drive, filter_ = circuit(seed, 30), estimator(model, sensors)
    stream = changed(rtk(drive, sensors), "wheels", mistake)
    trial = run_trial(filter_, merged([stream, drive.truth()]), 0.2)
    assert trial.horizontal_m[50:].max() < 0.15 and np.mean(trial.nees()[50:] < 5.99) > 0.8
    assert said(filter_, "follows gps alone") or model == "inertial"  # whose modes may cope
    assert "wheels" in blamed(filter_)
    assert doubts(filter_.filter)["gps"] < 0.5
    assert_valid(filter_.estimate(30 * S).covariance)


@pytest.mark.parametrize("seed", swept([3], range(9)))
def test_a_second_receiver_that_is_silent_does_not_prevent_it(seed):
    drive, given = circuit(seed, 25), parameters(sensors="wheels gps")
    given["sensors"]["silent"] = {"type": "gnss"}
    stream = changed(rtk(drive, "wheels gps"), "wheels", swap)
    assert errors(Estimator(given), stream, drive).max() < 1  # a made-up arm can cost 0.9 m


@pytest.mark.parametrize("seed", range(swept(1, 4)))
def test_wheels_that_were_never_right_may_not_hold_plain_fixes_to_drift(seed):
    drive, filter_ = circuit(seed, 40), estimator(sensors="wheels gps")
    stream = changed(stating(readings(drive, "wheels gps", 0.4, 5), 1.5), "wheels", swap)
    assert errors(filter_, stream, drive).max() < 5


def test_an_imu_that_is_frozen_from_its_first_reading():
    drive, filter_ = circuit(0, 40), estimator("inertial", "imu gps")
    stream = stalled(rtk(drive, "imu gps"), "imu", range(6), between(0))
    assert np.sqrt(np.mean(errors(filter_, stream, drive) ** 2)) < 0.1
    assert said(filter_, "imu", "repeated its first reading") and not said(filter_, "calibrate")


def test_the_fusion_takes_over_again_and_bridges_an_outage():
    drive, filter_ = circuit(0, 60), estimator()
    stream = changed(rtk(drive), "wheels", swap, between(20, 28))
    stream = (r for r in stream if r.sensor != "gps" or r.t_ns < 55 * S)
    assert errors(filter_, stream, drive, 45).max() < 1.0


@pytest.mark.parametrize("mount", [{}, {"mount_xyz": [0.0, 0.6, 0.0]}])
def test_a_mounting_that_was_stated_or_soundly_learnt_still_counts(mount):
    drive, filter_ = yard(60, speed=2.0), estimator(gps=mount)
    base_m = drive.position
    drive.position = base_m + 0.6 * drive.body_from_map[:, 1]
    stream = list(changed(rtk(drive), "wheels", in_rpm, between(45)))
    drive.position = base_m
    assert np.median(errors(filter_, stream, drive, 50)) < 0.2
    assert said(filter_, "follows gps alone")


def test_late_readings_and_smoothing_fall_back_too():
    drive, settings = circuit(0, 15), parameters(sensors="wheels gps")
    stream = list(changed(rtk(drive, "wheels gps"), "wheels", swap))
    delayed = sorted(stream, key=lambda r: r.t_ns + (r.sensor == "gps") * S // 2)
    assert_same(run(Estimator(settings), stream, 15), run(Estimator(settings), delayed, 15))
    track = list(replay(Estimator(settings, _smoothing=True), stream, 5.0, smooth=True))[40:]
    off_m = [each.position_m[:2] - drive.position[each.t_ns * 100 // S, :2] for each in track]
    assert np.abs(off_m).max() < 0.15


@pytest.mark.parametrize("seed", range(swept(1, 6)))
@pytest.mark.parametrize("noise_m", [0.0, 0.15])
def test_sound_controls_keep_the_output_beside_fixes_that_step_or_turn_noisy(noise_m, seed):
    drive, filter_ = yard(40, seed), estimator()
    for r in rtk(drive):
        if r.sensor == "gps" and 20 * S <= r.t_ns < 28 * S:
            r = shifted(r, *drive.rng.normal(0.0 if noise_m else 1.0, noise_m, 2))
        filter_.add(r)
        if r.sensor == "gps":
            filter_.estimate(r.t_ns)
            assert filter_.filter.fallback(r.t_ns) is None
    assert blamed(filter_) <= {"gps"}


@pytest.mark.parametrize("sigma_m, gives_way", [(1.5, True), (0.02, False)])
def test_a_plain_receiver_loses_its_lead_once_its_fixes_jump_about(sigma_m, gives_way):
    """The fusion refuses them all. RTK fixes that leave a straight track may just be turning."""
    filter_, outcomes = estimator(), []
    filter_.filter.listener = outcomes.append
    run(filter_, readings(yard(5)))
    measurement, sample, fit = next(each for each in outcomes if each.measurement.is_fix)
    current, lead = filter_.filter, Lead(0, MOST_NATS)
    plain = Track(0.0, 1.0, 0.5, 0j, sigma_m**2)
    for k in range(1, 16):
        off_m = np.array([20 * sigma_m * (-1) ** k, 0.0])
        fix = sample._replace(t_ns=k * S, values=tuple(off_m))
        outcome = Outcome(measurement, fix, fit._replace(verdict=REFUSED, residual=off_m))
        leader = current.belief.bank[0]._replace(x=np.zeros(filter_.system.layout.size))
        fusion = Fusion(k * S, leader, current.controls.now(), False, True, 0.0)
        lead = lead.after(outcome, sigma_m**2, fusion, plain, False)
    assert lead.share == (0.0 if gives_way else 1.0)
