"""Few beacons, of which one is misplaced or two are swapped. Only the motion shows which."""

import math
import re

import numpy as np
import pytest
from support.troubles import blamed, errors, rms, yard
from support.worlds import (
    SHARED,
    S,
    assert_same,
    error_m,
    estimator,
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

PLACES = {"a": [-22, -12, 3], "b": [14, -15, 1.5], "c": [17, 19, 2.5], "d": [-15, 24, 2]}
SEEDS = range(swept(1, 6))


def swapping(places, first, second):
    return places | {first: places[second], second: places[first]}


def stream_of(drive, places=PLACES, longer_m=lambda reading: 0.0):
    ranges = drive.ranges("uwb", 20, 0.07, places)
    ranges = (r._replace(values=(r.values[0] + longer_m(r), *r.values[1:])) for r in ranges)
    return list(merged([readings(drive, "imu wheels"), ranges]))


def among(given):
    return estimator(sensors="imu wheels uwb", uwb={"beacons": given})


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("other", "bc")
def test_a_swap_is_undone_and_named(other, seed):
    drive, filter_ = yard(40, seed, speed=1.0), among(swapping(PLACES, "a", other))
    assert rms(errors(filter_, stream_of(drive), drive, 25)) < 0.1
    assert said(filter_, f"if a and {other} have each other's place") and blamed(filter_) == {"uwb"}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("given", [[-21.2, -11.6, 3], [-22.7, -12.6, 3]])
def test_a_misplaced_one_is_named_and_found(given, seed):
    drive, filter_ = yard(60, seed, speed=1.0), among(PLACES | {"a": given})
    assert rms(errors(filter_, stream_of(drive), drive, 40)) < 0.15
    text = filter_.notices.latest["uwb", "misplaced"].text
    found_m = map(float, re.search(r"range to a .* near \[(.*), (.*)\]", text).groups())
    assert math.dist(list(found_m), PLACES["a"][:2]) < 0.5
    assert not said(filter_, "each other's place") and blamed(filter_) == {"uwb"}


@pytest.mark.parametrize("seed", SEEDS)
def test_one_that_is_blocked_for_a_while_is_taken_for_no_swap_and_comes_back(seed):
    drive, filter_ = yard(70, seed, speed=1.0), among(PLACES)
    stream = stream_of(drive, longer_m=lambda r: 3.0 * (r.frame == "a" and 10 < r.t_ns / S < 35))
    assert rms(errors(filter_, stream, drive, 10)) < 0.15
    assert not said(filter_, "each other's place")
    assert filter_.filter.records.sources[10_000, 0].refused < 0.1


@pytest.mark.parametrize("seed", SEEDS)
def test_a_swap_among_three_is_undone_too(seed):
    three = {name: PLACES[name] for name in "abd"}
    drive, filter_ = yard(40, seed, speed=1.0), among(swapping(three, "a", "b"))
    assert rms(errors(filter_, stream_of(drive, three), drive, 25)) < 0.1
    assert said(filter_, "a and b have each other's place")


@pytest.mark.parametrize("seed", SEEDS)
def test_two_that_are_blocked_at_once_start_no_search(seed):
    drive, filter_ = yard(50, seed, speed=1.0), among(PLACES)
    stream = stream_of(drive, longer_m=lambda r: 2.0 * (r.frame in "ab" and 20 < r.t_ns / S < 45))
    assert errors(filter_, stream, drive, 20).max() < 0.3


def test_a_swap_is_undone_with_a_topic_for_each_beacon():
    drive, given = yard(40, speed=1.0), swapping(PLACES, "a", "b")
    sensors = {name: {"type": "range", "position": place} for name, place in given.items()}
    config = parameters(sensors="imu wheels")
    filter_ = Estimator(config | {"sensors": config["sensors"] | sensors})
    stream = (r._replace(sensor=r.frame, frame="") if r.frame else r for r in stream_of(drive))
    assert rms(errors(filter_, stream, drive, 25)) < 0.1
    assert {name for name, kind in filter_.notices.latest if kind == "swapped"} == {"a", "b"}


def test_a_swap_is_named_beside_a_receiver():
    drive, given = yard(30, speed=1.0), {"beacons": swapping(PLACES, "a", "b")}
    filter_ = estimator(sensors="imu wheels gps uwb", uwb=given)
    stream = merged([stream_of(drive), drive.gnss("gps", 5, 0.02)])
    assert rms(errors(filter_, stream, drive)) < 0.1
    assert said(filter_, "a and b", "each other's place")


def test_in_a_rectangle_the_swap_that_mirrors_it_is_named_too():
    places = {"a": [-20, -12, 2], "b": [20, -12, 2], "c": [20, 20, 2], "d": [-20, 20, 2]}
    drive, filter_ = yard(40, speed=1.0), among(swapping(places, "a", "b"))
    assert rms(errors(filter_, stream_of(drive, places), drive, 25)) < 0.1
    assert said(filter_, "a and b, or c and d have each other's place")


def test_late_ranges_undo_a_swap_as_timely_ones_do():
    stream, given = stream_of(yard(6)), swapping(PLACES, "a", "b")
    late = sorted(stream, key=lambda r: r.t_ns + 0.3 * S * (r.sensor == "uwb"))
    assert_same(*(run(among(given), each, 6) for each in (stream, late)))


def test_the_smoothed_track_is_that_of_the_swap_undone():
    drive, given = yard(30), {"beacons": swapping(PLACES, "a", "b")}
    filter_ = Estimator(parameters(sensors="imu wheels uwb", uwb=given), _smoothing=True)
    track = list(replay(filter_, stream_of(drive), 5.0, smooth=True))
    assert max(error_m(each, drive) for each in track if each.t_ns > 15 * S) < 0.15


@needs_shared
@pytest.mark.parametrize("other", range(1, swept(2, 4)))
def test_a_swap_costs_nothing_among_real_beacons(other):
    log = open_log(SHARED / "logs" / "range_plaza2")
    config, names = log.completed(propose(log, False).config()), [*log.beacons()]
    given = swapping(log.beacons(), names[0], names[other])
    filter_ = Estimator(config.changed({f"sensors.range.beacons.{k}": given[k] for k in given}))
    track = list(replay(filter_, log.readings(filter_), 1.0))[200:]
    t_ns, points_m, _ = log.truth(None)
    true_m = np.transpose([np.interp([e.t_ns for e in track], t_ns, each) for each in points_m.T])
    assert rms(np.linalg.norm([e.position_m[:2] for e in track] - true_m, axis=1)) < 0.5
    assert said(filter_, " and ".join(sorted([names[0], names[other]])), "each other's place")
