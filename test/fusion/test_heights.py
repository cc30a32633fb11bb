"""Two sensors that give the height: an altimeter or a receiver beside fixes or beacons."""

import math

import numpy as np
import pytest
from support.troubles import between, blamed, changed, rms, setting, stalled
from support.worlds import AT_DATUM, S, assert_same, half_swept, run, said, swept

from kf_ros import Estimator, Reading
from kf_ros.sim.drive import merged
from kf_ros.sim.drone import Flight
from kf_ros.sim.trial import run_trial

CORNERS = {"a": (-5, -5), "b": (14, -5), "c": (14, 12), "d": (-5, 12), "e": (4, -6), "f": (4, 13)}
HALL = {name: [*xy, z] for (name, xy), z in zip(CORNERS.items(), (0.2, 6, 0.3, 6, 3, 0.5))}
CEILING = {name: [*xy, 7.0] for name, xy in CORNERS.items()}
SEEDS = range(swept(1, 3))


class World:
    """A drone that bobs by 4 m, and the readings of each sensor that it may carry."""

    def __init__(self, seed, start_m=0.3, climb_mps=0.0, beacons=HALL, duration_s=35):
        def path(t):
            up = start_m + 4 * np.sin(t / 7) ** 2 + climb_mps * t * np.tanh(t / 8)
            return [8 * np.sin(t / 4) ** 2, 6 * np.sin(t / 5) ** 2, up]

        rng = np.random.default_rng(seed)
        self.body = body = Flight(rng, duration_s, path, lambda t: seed + np.sin(t / 4) ** 3)
        heights_m = rng.normal(body.position[::10, 2], 0.05).tolist()
        self.sensors = {
            "imu": {"type": "imu"},
            "alt": {"type": "pose", "axes": ["z"]},
            "uwb": {"type": "range", "beacons": beacons},
            **{name: {"type": "gnss"} for name in ("gps", "rtk", "rtk2")},
        }
        streams = {
            "imu": body.imu("imu", 50, (0.1, 0.005)),
            "alt": (
                Reading.pose(k * S // 10, "alt", (0, 0, z), sigma_m=0.05)
                for k, z in enumerate(heights_m)
            ),
            "uwb": body.ranges("uwb", 25, 0.1, beacons),
            "gps": body.gnss("gps", 5, 1.0),
            "rtk": body.gnss("rtk", 5, 0.02),
            "rtk2": body.gnss("rtk2", 5, 0.02),
        }
        self.streams = {name: list(each) for name, each in streams.items()}

    def estimator(self, names):
        model = {"model": "constant_velocity", "two_d_mode": False}
        if "imu" in names:
            model = {"model": "inertial", "ground_vehicle": False}
        sensors = {name: self.sensors[name] for name in names.split()}
        return Estimator({**model, "datum": AT_DATUM, "sensors": sensors})

    def readings(self, names):
        return merged(self.streams[name] for name in names.split())

    def errors_m(self, names, spoil=iter, start_s=12):
        """Level and in height. The filter is kept as `last`."""
        self.last = self.estimator(names)
        trial = run_trial(self.last, merged([spoil(self.readings(names)), self.body.truth()]), 0.2)
        late = trial.t_s > start_s
        return rms(trial.horizontal_m[late]), rms(trial.error_m[late, 2])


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
    shows_slowly = (trouble, beside) == ("sticks", "imu uwb")  # ranges are weak in height
    assert found[0] < 1.3 * level_m and found[1] < (4 if shows_slowly else 2) * height_m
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
    world = World(0, start_m=-40.0, beacons=beacons)
    if carried:  # until then the ranges are those of a place 30 m away

        def elsewhere(r):
            place = world.body.position[r.t_ns * 100 // S] + (30, 0, 0)
            return r._replace(values=(math.dist(place, beacons[r.frame]), 0.0, 0.0))

        world.streams["uwb"] = [
            elsewhere(r) if r.t_ns < 12 * S else r for r in world.streams["uwb"]
        ]
    level_m, height_m = world.errors_m("imu uwb alt", start_s=28 if carried else 3)
    assert level_m < 0.3 and height_m < 0.15 and "alt" not in blamed(world.last)


def test_late_heights_give_the_same_result_as_timely_ones():
    world, names = World(0, duration_s=8), "imu rtk alt"
    stream = list(TROUBLES["counts from the sea"](world.readings(names)))
    late = sorted(stream, key=lambda r: r.t_ns + 0.3 * S * (r.sensor == "alt"))
    assert_same(*(run(world.estimator(names), each, 8) for each in (stream, late)))
