"""Beacons whose ranges are steadily off from the start. They state no noise."""

import numpy as np
import pytest
from support.troubles import blamed, yard
from support.worlds import (
    S,
    assert_same,
    error_m,
    estimator,
    half_swept,
    parameters,
    readings,
    run,
    said,
    swept,
)

from kf_ros import Estimator
from kf_ros.core.trilateration import Trust, vote
from kf_ros.offline.replay import replay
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


def drive_among(given, seed, longer_m=None, model="planar", controls="imu wheels", **more):
    """The filter, its RMS error, and the share of the truth that is inside the 95% ellipse."""
    drive = yard(45, seed, speed=0.8)
    filter_ = estimator(model, f"{controls} uwb", uwb={"beacons": given, **more})
    ranges = (
        r._replace(
            values=(r.values[0] + (longer_m or {}).get(r.frame, 0.0), 0.0, 0.0), covariance=()
        )
        for r in drive.ranges("uwb", 20, 0.06, {name: PLACES[name] for name in given})
    )
    trial = run_trial(filter_, merged([readings(drive, controls), ranges, drive.truth()]), 0.2)
    late = trial.t_s > 20
    inside = np.mean(trial.nees()[late] < 5.99)
    return filter_, np.sqrt(np.mean(trial.horizontal_m[late] ** 2)), inside


@pytest.mark.parametrize("seed", range(swept(1, 5)))
@pytest.mark.parametrize("model", ["planar", "inertial"])
def test_a_misplaced_beacon_is_outvoted_and_named(model, seed):
    given = PLACES | {"b": [25.5, -20.4, 1]}
    filter_, rms_m, inside = drive_among(given, seed, model=model)
    assert rms_m < 0.6 * drive_among(given, seed, model=model, may_fail=False)[1]
    assert inside > 0.8
    assert said(filter_, "its range to b is", "shorter")
    assert blamed(filter_) == {"uwb"}


@pytest.mark.parametrize("seed", range(swept(1, 5)))
def test_sound_beacons_are_not_named_and_widen_nothing(seed):
    filter_, rms_m, _ = drive_among(PLACES, seed)
    assert rms_m < 0.05
    assert all("no covariance" in notice.text for notice in filter_.notices.latest.values())
    assert filter_.filter.safeguards.offset.variance < 0.01**2


def test_three_beacons_outvote_none():
    filter_, _, _ = drive_among({name: PLACES[name] for name in "abc"}, 0, {"b": 0.6})
    assert not said(filter_, "other beacons")


@pytest.mark.parametrize("seed", range(swept(1, 5)))
def test_offsets_of_their_own_widen_the_covariance(seed):
    longer_m = dict(zip(PLACES, [0.25, -0.1, 0.1, -0.2, 0.2, -0.15]))
    assert drive_among(PLACES, seed, longer_m)[2] > 0.8


MISTAKES = {
    "a digit": ({"a": [-35, -20, 3]}, {}, "range to a "),
    "a sign": ({"b": [25, 20, 1]}, {}, "range to b "),
    "a few metres": ({"a": [-22, -19, 3]}, {}, "range to a "),
    "a wall": ({}, {"b": 4.0}, "range to b "),
    "a swap": ({"a": PLACES["c"], "c": PLACES["a"]}, {}, "a and c have each other's place"),
}


@pytest.mark.parametrize("seed", range(swept(1, 3)))
@pytest.mark.parametrize(
    "model, controls, mistake",
    [("planar", "imu wheels", each) for each in MISTAKES]
    + swept([], [("constant_velocity", "", each) for each in MISTAKES])
    # Beacons this level let a free height make up for a few metres.
    + half_swept([("inertial", "imu wheels", each) for each in MISTAKES if each != "a few metres"]),
)
def test_a_beacon_that_is_far_off_from_the_start_is_outvoted(model, controls, mistake, seed):
    places, longer_m, words = MISTAKES[mistake]
    filter_, rms_m, inside = drive_among(PLACES | places, seed, longer_m, model, controls)
    assert rms_m < 0.15 and inside > 0.8
    assert said(filter_, words) and blamed(filter_) == {"uwb"}


def test_late_ranges_outvote_it_as_timely_ones_do():
    drive, given = yard(6), {"beacons": PLACES | MISTAKES["a digit"][0]}
    stream = list(merged([readings(drive, "imu wheels"), drive.ranges("uwb", 20, 0.06, PLACES)]))
    late = sorted(stream, key=lambda r: r.t_ns + 0.3 * S * (r.sensor == "uwb"))
    assert_same(
        *(run(estimator(sensors="imu wheels uwb", uwb=given), s, 6) for s in (stream, late))
    )


@pytest.mark.parametrize("is_flat", [True, False])
@pytest.mark.parametrize("wrong", half_swept([[], [0], [2, 5], [1, 4], [3]]))
def test_a_vote_finds_the_point_and_the_wrong_ranges(wrong, is_flat):
    places_m, point_m = np.array([*PLACES.values(), [0, -9, 9]], float), (3.0, -4.0, 0.3)
    ranges_m = np.linalg.norm(places_m - point_m, axis=1)
    ranges_m[wrong] += 5.0
    trust, height_m = Trust(0.1, 0.1, 0.025), 0.3 if is_flat else 1.0
    found = vote(places_m, ranges_m, trust, 2, height_m, is_flat)[0]
    assert found.point_m == pytest.approx(point_m, abs=0.01)
    assert np.flatnonzero(found.is_out).tolist() == wrong


def test_the_smoothed_track_keeps_to_the_majority():
    drive, given = yard(20), {"beacons": PLACES | MISTAKES["a swap"][0]}
    stream = merged([readings(drive, "imu wheels"), drive.ranges("uwb", 20, 0.06, PLACES)])
    filter_ = Estimator(parameters(sensors="imu wheels uwb", uwb=given), _smoothing=True)
    track = list(replay(filter_, stream, 5.0, smooth=True))
    assert max(error_m(each, drive) for each in track if each.t_ns > 4 * S) < 0.15
