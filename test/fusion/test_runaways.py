"""Whatever the filter has come to believe, sound readings bring it back."""

import numpy as np
import pytest
from support.troubles import errors, flight, stating, yard
from support.worlds import S, estimator, half_swept, only_swept, readings, run, shifted, swept

from kf_ros.sim.drive import merged
from kf_ros.sim.trial import run_trial


def misled(filter_, **changes):
    """Adds to blocks of the state, and leaves the filter as sure as it was."""
    belief, layout = filter_.filter.belief, filter_.system.layout
    change = np.zeros(layout.size)
    for name, values in changes.items():
        change[layout[name.replace("__", ".")]] = values
    filter_.filter.belief = belief.each(lambda h: h._replace(x=h.x + change))


def split(stream, at_s):
    return [r for r in stream if r.t_ns <= at_s * S], [r for r in stream if r.t_ns > at_s * S]


@pytest.mark.parametrize("model", ["planar", "inertial"])
def test_a_position_cannot_hide_in_the_receivers_drift(model):
    drive, filter_ = yard(60, speed=6.0), estimator(model)
    before, after = split(readings(drive, gps_sigma=1.0, gps_hz=5), 30)
    run(filter_, before)
    off_m = (300, 0) if model == "planar" else (300, 0, 0)
    misled(filter_, position=off_m, gps__position_drift=(-300, 0))
    truth = [r for r in drive.truth() if r.t_ns > 30 * S]
    trial = run_trial(filter_, merged([after, truth]), 0.2)
    assert trial.horizontal_m[trial.t_s > 42].max() < 4


def test_a_height_that_runs_away_on_a_wrong_bias_comes_back():
    drone, filter_ = flight(0), estimator("inertial", "imu gps", ground_vehicle=False)
    before, after = split(readings(drone, "imu gps", 0.02, 5), 20)
    run(filter_, before)
    misled(filter_, position=(0, 0, -300), velocity=(0, 0, -70), imu__accel_bias=(0, 0, 8))
    truth = [r for r in drone.truth() if r.t_ns > 20 * S]
    trial = run_trial(filter_, merged([after, truth]), 0.2)
    assert abs(trial.error_m[trial.t_s > 35, 2]).max() < 0.5


@only_swept
def test_restless_fixes_end_a_runaway_although_each_rival_fails():
    drive, filter_ = yard(70, speed=4.0), estimator("inertial", ground_vehicle=False)
    before, after = split(readings(drive, gps_sigma=1.0, gps_hz=5), 20)
    run(filter_, before)
    left = drive.body_from_map[2000, 1]
    misled(filter_, position=300 * left, velocity=40 * left)
    steps_m = np.random.default_rng(0).normal(0, 25, (71, 2))
    after = [shifted(r, *steps_m[r.t_ns // (3 * S)]) if r.sensor == "gps" else r for r in after]
    truth = [r for r in drive.truth() if r.t_ns > 20 * S]
    trial = run_trial(filter_, merged([after, truth]), 0.2)
    assert trial.horizontal_m[trial.t_s > 55].max() < 200  # it was moving off at 40 m/s


def test_a_fault_mode_that_has_lost_track_does_not_lie_in_wait():
    """It keeps an estimate of its own, and a chance fit would hand that to the output."""
    drone, filter_ = flight(0), estimator("inertial", "imu gps", ground_vehicle=False)
    before, after = split(readings(drone, "imu gps", 0.02, 5), 20)
    run(filter_, before)
    layout, modes = filter_.system.layout, filter_.filter.belief.bank[0].modes
    kept = [mode for mode, fault in enumerate(filter_.system.faults, 1) if fault.memory_s]
    modes.offsets[kept, layout["velocity"]] += (5, 0, 0)
    run(filter_, split(after, 25)[0])
    offsets = filter_.filter.belief.bank[0].modes.offsets
    assert kept and abs(offsets[kept, layout["position"]]).max() < 0.1


def test_ruling_out_a_likely_mode_leaves_probabilities():
    drone, filter_ = flight(0), estimator("inertial", "imu gps", ground_vehicle=False)
    before, after = split(readings(drone, "imu gps", 0.02, 5), 19.99)
    run(filter_, before)
    modes, doubts = filter_.filter.belief.bank[0].modes, []
    lost = next(mode for mode, fault in enumerate(filter_.system.faults, 1) if fault.memory_s)
    modes.offsets[lost, filter_.system.layout["position"]] += (3, 0, 0)
    modes.probabilities[:] *= 1e-9
    modes.probabilities[lost] = 1.0
    filter_.filter.listener = lambda outcome: doubts.append(outcome.fit.doubt)
    run(filter_, split(after, 21)[0])
    assert doubts and 0 <= min(doubts) <= max(doubts) <= 1


@pytest.mark.parametrize("seed", range(swept(2, 10)))
@pytest.mark.parametrize(
    "error_m", half_swept([lambda t_s: 50 * np.exp(-t_s / 4), lambda t_s: 25.0 * (t_s < 8)])
)
def test_first_fixes_that_were_far_off_are_not_held_against_the_later_ones(error_m, seed):
    drive, filter_ = yard(50, seed), estimator()
    stream = stating(readings(drive, gps_sigma=0.45, gps_hz=5), 1.5)
    stream = [shifted(r, error_m(r.t_ns / S)) if r.sensor == "gps" else r for r in stream]
    assert errors(filter_, stream, drive, 30).max() < 7.5  # five of the stated sigmas
