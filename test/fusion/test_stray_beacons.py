"""Beacons whose ranges are steadily off, but by too little to be refused. They state no noise."""

import numpy as np
import pytest
from support.troubles import blamed, yard
from support.worlds import estimator, readings, said, swept

from kf_ros.sim.drive import merged
from kf_ros.sim.trial import run_trial

PLACES = {
    "a": [-25, -20, 3],
    "b": [25, -20, 1],
    "c": [25, 30, 3],
    "d": [-25, 30, 1],
    "e": [0, 40, 2],
    "f": [35, 5, 2],
}


def drive_among(given, seed, longer_m=None, model="planar", **more):
    """The filter, its RMS error, and the share of the truth that is inside the 95% ellipse."""
    drive = yard(45, seed, speed=0.8)
    filter_ = estimator(model, "imu wheels uwb", uwb={"beacons": given, **more})
    ranges = (
        r._replace(
            values=(r.values[0] + (longer_m or {}).get(r.frame, 0.0), 0.0, 0.0), covariance=()
        )
        for r in drive.ranges("uwb", 20, 0.06, {name: PLACES[name] for name in given})
    )
    trial = run_trial(filter_, merged([readings(drive, "imu wheels"), ranges, drive.truth()]), 0.2)
    late = trial.t_s > 20
    inside = np.mean(trial.nees()[late] < 5.99)
    return filter_, np.sqrt(np.mean(trial.horizontal_m[late] ** 2)), inside


@pytest.mark.parametrize("seed", range(swept(1, 5)))
@pytest.mark.parametrize("model", ["planar", "inertial"])
def test_a_misplaced_beacon_is_outvoted_and_named(model, seed):
    given = PLACES | {"b": [25.5, -20.4, 1]}
    filter_, error_m, inside = drive_among(given, seed, model=model)
    assert error_m < 0.6 * drive_among(given, seed, model=model, may_fail=False)[1]
    assert inside > 0.8
    assert said(filter_, "its range to b is", "shorter")
    assert blamed(filter_) == {"uwb"}


@pytest.mark.parametrize("seed", range(swept(1, 5)))
def test_sound_beacons_are_not_named_and_widen_nothing(seed):
    filter_, error_m, _ = drive_among(PLACES, seed)
    assert error_m < 0.05
    assert all("no covariance" in notice.text for notice in filter_.notices.latest.values())
    assert filter_.filter.offset.variance < 0.01**2


def test_three_beacons_outvote_none():
    filter_, _, _ = drive_among({name: PLACES[name] for name in "abc"}, 0, {"b": 0.6})
    assert not said(filter_, "other beacons")


@pytest.mark.parametrize("seed", range(swept(1, 5)))
def test_offsets_of_their_own_widen_the_covariance(seed):
    longer_m = dict(zip(PLACES, [0.25, -0.1, 0.1, -0.2, 0.2, -0.15]))
    assert drive_among(PLACES, seed, longer_m)[2] > 0.8
