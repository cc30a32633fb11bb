"""Two sensors that give the height: an altimeter or a receiver beside fixes or beacons."""

import math

import numpy as np
import pytest
from support.aloft import CEILING, CORNERS, World
from support.troubles import between, blamed, changed, rms, setting, stalled
from support.worlds import DATUM, S, assert_same, half_swept, run, said, swept

from kf_ros.fusion.output.odometry import Pose
from kf_ros.offline.replay import replay
from kf_ros.saved_state import Saved

SEEDS = range(swept(1, 3))


def heights(sensor, change, when=lambda t_s: True):
    return lambda stream: changed(stream, sensor, setting(2, change), when)


TROUBLES = {
    "counts from a table": heights("alt", lambda z: z + 1.5),
    "counts from the sea": heights("alt", lambda z: z + 500),
    "counts downwards": heights("alt", lambda z: -z),
    "counts in feet": heights("alt", lambda z: z / 0.3048),
    "steps": heights("alt", lambda z: z - 2, between(18)),
    "sticks": lambda stream: stalled(stream, "alt", [2], between(16)),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "trouble, beside",
    half_swept(
        [(each, "imu rtk") for each in TROUBLES]
        + [(each, "imu uwb") for each in reversed(TROUBLES)]
    ),
)
def test_a_wrong_altimeter_is_named_and_does_little_harm(trouble, beside, seed):
    world = World(seed)
    level_m, height_m = world.errors_m(beside)
    found = world.errors_m(f"{beside} alt", TROUBLES[trouble])
    assert found[0] < 1.3 * level_m and found[1] < 2 * height_m
    assert blamed(world.last) == {"alt"}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("beside", half_swept(["imu gps", "imu uwb", "gps", "uwb"]))
def test_a_sound_altimeter_helps_and_is_not_doubted(beside, seed):
    world = World(seed, beacons=CEILING)
    _, without_m = world.errors_m(beside)
    assert world.errors_m(f"{beside} alt")[1] < min(without_m, 0.1)
    assert not blamed(world.last)


@pytest.mark.parametrize(
    "names, wrong", half_swept([("gps rtk", "gps"), ("rtk gps", "gps"), ("rtk rtk2", "rtk2")])
)
def test_of_two_receivers_that_differ_by_the_geoid_the_better_or_first_is_followed(names, wrong):
    world = World(0)
    level_m, height_m = world.errors_m(f"imu {names}", heights(wrong, lambda z: z + 47))
    assert level_m < 0.03 and height_m < 0.04
    assert blamed(world.last) == {wrong} and said(world.last, "height is +4", "datum")


def test_beacons_set_the_zero_for_a_receiver():
    world = World(0)
    level_m, height_m = world.errors_m("imu uwb rtk", heights("rtk", lambda z: z + 2))
    assert level_m < 0.03 and height_m < 0.1 and blamed(world.last) == {"rtk"}


def test_first_altitudes_that_were_far_off_leave_no_trace():
    _, height_m = World(0).errors_m("imu gps alt", heights("gps", lambda z: z + 20, between(0, 4)))
    assert height_m < 1.0  # the receiver's sigma


def test_a_receiver_without_z_does_not_hold_back_a_climb_that_an_altimeter_shows():
    world = World(0, climb_mps=10.0, duration_s=50)
    world.sensors["rtk"]["axes"] = ["x", "y"]
    assert world.errors_m("rtk alt")[1] < 0.1 and not blamed(world.last)


@pytest.mark.parametrize("carried", [False, True])
def test_a_diver_among_beacons_at_the_surface_starts_at_its_depth(carried):
    beacons = {name: [5 * x, 5 * y, 0.0] for name, (x, y) in CORNERS.items()}
    world = World(0, start_m=-40.0, beacons=beacons, duration_s=40 if carried else 15)
    if carried:  # until then the ranges are those of a place 30 m away

        def elsewhere(r):
            place = world.body.position[r.t_ns * 100 // S] + (30, 0, 0)
            return r._replace(values=(math.dist(place, beacons[r.frame]), 0.0, 0.0))

        world.streams["uwb"] = [
            elsewhere(r) if r.t_ns < 12 * S else r for r in world.streams["uwb"]
        ]
    level_m, height_m = world.errors_m("imu uwb alt", start_s=30 if carried else 3)
    assert level_m < 0.3 and height_m < 0.15 and "alt" not in blamed(world.last)


def test_late_heights_give_the_same_result_as_timely_ones():
    world, names = World(0, duration_s=8), "imu rtk alt"
    stream = list(TROUBLES["counts from the sea"](world.readings(names)))
    late = sorted(stream, key=lambda r: r.t_ns + 0.3 * S * (r.sensor == "alt"))
    assert_same(*(run(world.estimator(names), each, 8) for each in (stream, late)))


@pytest.mark.parametrize(
    "names, spoil",
    half_swept(
        [
            ("imu rtk alt", TROUBLES["counts from the sea"]),
            ("imu rtk alt", TROUBLES["steps"]),
            ("imu rtk alt", heights("alt", lambda z: z + 300, between(12))),
            ("imu gps alt", heights("gps", lambda z: z + 20, between(0, 4))),
            ("imu gps rtk", heights("gps", lambda z: z + 47)),
        ]
    ),
)
def test_a_new_zero_does_not_bend_the_smoothed_track(names, spoil):
    world, errors_m = World(0, duration_s=25), []
    for smooth in (False, True):
        estimator = world.estimator(names, _smoothing=smooth)
        track = list(replay(estimator, spoil(world.readings(names)), 5.0, smooth))
        true = world.body.position[[each.t_ns * 100 // S for each in track], 2]
        errors_m.append(np.abs([each.position_m[2] for each in track] - true))
    filtered_m, smoothed_m = errors_m
    assert smoothed_m.max() < 1.1 * filtered_m.max()
    assert rms(smoothed_m[15:]) < rms(filtered_m[15:])  # from 3 s on, when both heights count


@pytest.mark.parametrize("zero_m", [0.0, *swept([], [30.0, 32.0])])
def test_a_saved_zero_that_no_longer_holds_is_learnt_again(zero_m):
    world, names = World(0, duration_s=12), "imu rtk alt"
    estimator = world.estimator(names)
    estimator.restart(Saved(DATUM, {"alt.height_offset": ([30.0], [0.02])}, Pose(), ()))
    estimate = run(estimator, heights("alt", lambda z: z + zero_m)(world.readings(names)))
    assert estimate.position_m[2] == pytest.approx(world.body.position[-1, 2], abs=0.06)
    assert "rtk" not in blamed(estimator)
