"""Beacons that each have a topic of their own, and one radio on the robot."""

import numpy as np
import pytest
from support.troubles import BEACONS, between, blamed, changed, errors, late, rms, setting, yard
from support.worlds import S, assert_same, half_swept, parameters, readings, run, said

from kf_ros import Config, Estimator
from kf_ros.core.rigid import Rigid
from kf_ros.health import status as health
from kf_ros.sensors.tags import find_tags
from kf_ros.sim.drive import merged

PLACES = {**BEACONS, "e": [0, -22, 2], "f": [0, 32, 2]}


def apart(model="planar", controls="imu wheels", places=PLACES, **more):
    """Keywords are the settings of the beacon of that name."""
    settings = parameters(model, controls)
    for name, at in places.items():
        settings["sensors"][name] = {"type": "range", "position": at, **more.get(name, {})}
    return settings


def on_own_topics(stream, frames=None):
    for r in stream:
        frame = (frames or {}).get(r.frame, "")
        yield r._replace(sensor=r.frame, frame=frame) if r.sensor == "uwb" else r


def ranged(drive, controls="imu wheels", scale=1.0):
    return list(merged([readings(drive, controls), drive.ranges("uwb", 20, 0.05, PLACES, scale)]))


@pytest.mark.parametrize(
    "model, controls",
    half_swept([("planar", "imu wheels"), ("inertial", "imu"), ("constant_velocity", "")]),
)
def test_they_give_the_same_estimate_as_on_one_topic(model, controls):
    stream = ranged(yard(12), controls, scale=1.03)
    one = Estimator(parameters(model, f"{controls} uwb", uwb={"beacons": PLACES}))
    many = Estimator(apart(model, controls))
    assert_same(run(many, on_own_topics(stream)), run(one, stream))
    for name in PLACES:
        assert many.state(12 * S)[f"{name}.scale"].mean == pytest.approx(0.03, abs=0.01)


def test_late_ones_give_the_same_result_and_counts():
    stream = list(on_own_topics(ranged(yard(8))))
    timely, tardy = Estimator(apart()), Estimator(apart())
    delayed = sorted(stream, key=lambda r: r.t_ns + 0.3 * S * (r.sensor == "c"))
    assert_same(run(timely, stream, 8), run(tardy, delayed, 8))
    assert timely.filter.records.tallies == tardy.filter.records.tallies


def test_the_one_that_is_blocked_is_named_and_counted():
    drive, filter_ = yard(25), Estimator(apart())
    stream = changed(on_own_topics(ranged(drive)), "c", setting(0, lambda m: m + 3), between(18))
    assert errors(filter_, stream, drive).max() < 0.2 and blamed(filter_) == {"c"}
    doubts = health.doubts(filter_.filter)
    for name in PLACES:
        tally = health.tally(filter_.filter, filter_.sensors[name])
        assert tally.fused + tally.refused == filter_.sensors[name].received
        assert (tally.refused > 10) == (doubts[name] > 0.5) == (name == "c")


def test_two_that_have_each_others_place_are_both_named():
    drive = yard(15)
    filter_ = Estimator(apart(places={**PLACES, "b": PLACES["c"], "c": PLACES["b"]}))
    run(filter_, on_own_topics(ranged(drive)))
    assert all(said(filter_, f"{name}:", "b and c have each other's place") for name in "bc")


def test_a_lateness_that_they_share_is_found():
    drive, filter_ = yard(50, surge=0.6), Estimator(apart())
    stream = on_own_topics(late(ranged(drive), ["uwb"]))
    assert rms(errors(filter_, stream, drive, 45)) < 0.15
    assert filter_.state(50 * S)["c.delay"].mean == pytest.approx(0.3, abs=0.06)


def test_each_keeps_the_mounting_of_its_own_frame():
    drive, filter_, arm_m = yard(20), Estimator(apart()), np.array([1.0, 0.5, 0.0])
    filter_.set_mounts({"front": Rigid(tuple(arm_m)), "middle": Rigid()})
    antenna = drive.position + arm_m @ drive.body_from_map

    def from_the_front(r):
        true_m = np.linalg.norm(antenna[r.t_ns * 100 // S] - PLACES[r.frame])
        return r._replace(values=(drive.rng.normal(true_m, 0.05), 0.0, 0.0))

    stream = [from_the_front(r) if r.frame in ("b", "d") else r for r in ranged(drive)]
    frames = {name: "front" if name in "bd" else "middle" for name in PLACES}
    assert errors(filter_, on_own_topics(stream, frames), drive).max() < 0.15
    assert not blamed(filter_)


def test_each_keeps_its_own_thresholds():
    drive, filter_ = yard(8), Estimator(apart(c={"min_gain": 0.9}))
    run(filter_, on_own_topics(ranged(drive)))
    skipped = {name: health.tally(filter_.filter, filter_.sensors[name]).skipped for name in PLACES}
    assert skipped.pop("c") > 20 and not any(skipped.values())


def every(settings):
    return dict.fromkeys(PLACES, settings)


@pytest.mark.parametrize(
    "more, tags",
    [
        ({}, {"abcdef"}),
        ({"a": {"noise": 0.1, "topic": "other", "time_offset": -0.1}}, {"abcdef"}),
        ({"a": {"mount_xyz": [1, 0, 0]}, "f": {"tag": "sonar"}}, {"bcde"}),
        (every({"bias.sigma": 0.5}), set()),
        (every({"bias.sigma": 0.5, "tag": "uwb"}), {"abcdef"}),
        (dict.fromkeys("abcd", {"tag": "front"}), {"abcd"}),
        ({**every({"tag": "front"}), **dict.fromkeys("ef", {"tag": "rear"})}, {"abcd", "ef"}),
    ],
)
def test_which_are_one_radio(more, tags):
    config = Config(apart(**more))
    keys = ((g, key) for g in config.groups() for key in g.parameters if "NAME" not in key)
    dumped = Config({g.prefix + key: g.in_effect(key) for g, key in keys})
    assert {"".join(each) for each in find_tags(config).values()} == tags
    assert find_tags(dumped) == find_tags(config)
