"""A receiver's velocity may be late, frozen, or in another frame or unit than its fixes."""

import math

import numpy as np
import pytest
from support.troubles import blamed, circuit, errors, late, rms, stating, yard
from support.worlds import (
    SHARED,
    S,
    assert_same,
    estimator,
    fix,
    needs_shared,
    parameters,
    readings,
    run,
    said,
    swept,
)

from kf_ros import Estimator
from kf_ros.offline.logs.opening import open_log
from kf_ros.offline.replay import replay
from kf_ros.offline.setup.proposal import propose
from kf_ros.sim.drive import merged

SEEDS = range(swept(1, 4))
BODIES = [("planar", "imu wheels"), ("inertial", "imu"), ("constant_velocity", "")]
#: From the velocity as east + i north, and the time.
WRONG = {
    "north first": lambda v, t_s: complex(v.imag, v.real),
    "in the body's frame": lambda v, t_s: abs(v) + 0j,
    "in knots": lambda v, t_s: 1.944 * v,
    "never filled in": lambda v, t_s: 0j,
}


def with_velocity(drive, controls, sigma_m, change=lambda v, t_s: v, pull=lambda t_s: 0.0):
    def fixes():
        for i in range(0, len(drive.t_s), 20):
            t_s = drive.t_s[i]
            v = change(complex(*drive.rng.normal(drive.velocity[i, :2], 0.07)), t_s)
            place = drive.rng.normal(drive.position[i, :2] + pull(t_s), sigma_m)
            yield fix(t_s, *place, sigma_m, velocity_en_mps=(v.real, v.imag))

    return list(merged([readings(drive, controls), fixes()]))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model, controls", BODIES)
@pytest.mark.parametrize("kind", swept(["north first"], list(WRONG)))
def test_one_that_does_not_fit_its_fixes_is_set_aside_and_named(kind, model, controls, seed):
    drive, filter_ = circuit(seed, 60), estimator(model, f"{controls} gps")
    stream = with_velocity(drive, controls, 0.5, WRONG[kind])
    assert rms(errors(filter_, stream, drive, 30)) < 0.7  # that of the fixes
    assert said(filter_, "gps", "does not fit its own fixes")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model, controls", BODIES[:2])
def test_one_that_freezes_is_set_aside_and_named(model, controls, seed):
    drive, filter_ = yard(60, seed, surge=0.3), estimator(model, f"{controls} gps")
    last = complex(*drive.velocity[2500, :2])
    stream = with_velocity(drive, controls, 1.0, lambda v, t_s: last if t_s > 25 else v)
    assert rms(errors(filter_, stream, drive, 25)) < 0.7
    assert said(filter_, "gps", "its velocity") and blamed(filter_) == {"gps"}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kept", [1.0, 0.0])
def test_with_no_controls_rtk_is_followed_when_its_velocity_freezes_or_stops(kept, seed):
    drive, filter_ = yard(60, seed, surge=0.3), estimator("constant_velocity", "gps")
    last = kept * complex(*drive.velocity[3500, :2])
    stream = with_velocity(drive, "", 0.005, lambda v, t_s: last if t_s > 35 else v)
    assert rms(errors(filter_, stating(stream, 0.02), drive, 35)) < 0.15
    assert said(filter_, "gps", "its velocity")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model, controls", BODIES)
def test_a_sound_one_is_not_blamed_for_noise_or_early_reflections(model, controls, seed):
    def pull(t_s):
        return np.array([12.0, -8.0]) * (6 < t_s < 14) + np.array([-5.0, 14.0]) * (20 < t_s < 28)

    drive, filter_ = yard(45, seed, surge=0.3), estimator(model, f"{controls} gps")
    run(filter_, with_velocity(drive, controls, 1.0, pull=pull))
    assert not said(filter_, "its velocity")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model", ["planar", "inertial"])
def test_a_late_receiver_is_no_worse_for_its_velocity(model, seed):
    drive, filter_ = yard(45, seed, surge=0.3), estimator(model)
    stream = late(with_velocity(drive, "imu wheels", 0.02), {"gps"}, 0.3)
    assert rms(errors(filter_, stream, drive, 25)) < 0.06  # at its stamps, 0.45 m
    assert not blamed(filter_)


def test_the_verdict_does_not_depend_on_the_order_of_arrival():
    stream = with_velocity(circuit(0, 25), "imu wheels", 0.5, WRONG["north first"])
    mixed = sorted(stream, key=lambda r: r.t_ns + (r.sensor == "gps") * S // 3)
    assert_same(run(estimator(), stream), run(filter_ := estimator(), mixed))
    assert filter_.filter.screen.courses.wrong == ["gps"]


def test_smoothing_works_across_the_verdict():
    drive = circuit(0, 40)
    stream = with_velocity(drive, "imu wheels", 0.5, WRONG["north first"])
    found = list(replay(Estimator(parameters(), _smoothing=True), stream, 1.0, True))[25:39]
    assert rms([e.position_m[:2] - drive.position[e.t_ns * 100 // S, :2] for e in found]) < 0.3


@needs_shared
def test_a_real_one_that_trails_its_fixes_does_not_spoil_an_outage():
    log = open_log(SHARED / "logs" / "hand_rtkexplorer_walk")
    filter_ = Estimator(log.completed(propose(log, False).config()))
    stream = [each for each in log.readings(filter_) if each.t_ns < 46 * S]
    hidden = [each for each in stream if each.sensor == "gnss" and each.t_ns > 30.7 * S]
    estimate = run(filter_, (r for r in stream if r.sensor != "gnss" or r.t_ns < 30.7 * S))
    true_m = filter_.datum.to_map(*hidden[-1].values[:2])[:2]
    assert math.dist(estimate.position_m[:2], true_m) < 5.0  # after 15 s on a hand-held IMU
