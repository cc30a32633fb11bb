"""A user's own sensor beside fixes or beacons, which can check it."""

import numpy as np
import pytest
from support import own_sensors
from support.aloft import World
from support.troubles import between, blamed, stalled
from support.worlds import S, half_swept, said, swept

from kf_ros import Reading

SIGMAS = {"Barometer": 0.6, "Wall": 0.05, "Bearing": 0.003, "Pitot": 0.1}
SEEDS = range(swept(1, 2))


def carrying(kind, seed, **settings):
    world, sigma = World(seed, duration_s=30), SIGMAS[kind]
    body, measure = world.body, getattr(own_sensors, kind)().measure
    states = [{"position": p, "velocity": v} for p, v in zip(body.position, body.velocity)]
    values = body.rng.normal([measure(each) for each in states[::10]], sigma).tolist()
    world.streams["own"] = [Reading(k * S // 10, "own", (z,)) for k, z in enumerate(values)]
    world.sensors["own"] = {"type": f"support.own_sensors:{kind}", "noise": sigma, **settings}
    return world


def adding(sigmas, sigma):
    def spoilt(r):
        return r._replace(values=(r.values[0] + sigmas(r.t_ns / S) * sigma,))

    return lambda stream: (spoilt(r) if r.sensor == "own" else r for r in stream)


TROUBLES = {
    "has an offset": lambda sigma: adding(lambda t_s: 40, sigma),
    "steps": lambda sigma: adding(lambda t_s: 40 * (t_s > 16), sigma),
    "drifts": lambda sigma: adding(lambda t_s: 3 * max(t_s - 12, 0), sigma),
    "sticks": lambda sigma: lambda stream: stalled(stream, "own", [0], between(14)),
}
CASES = [
    (kind, trouble, beside)
    for kind in SIGMAS
    for trouble in TROUBLES
    for beside in ("imu rtk", "imu uwb", "rtk")
]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind, trouble, beside", swept(CASES[::11], CASES))
def test_a_wrong_one_is_named_and_does_little_harm(kind, trouble, beside, seed):
    world = carrying(kind, seed)
    without_m = np.hypot(*world.errors_m(beside))
    found_m = np.hypot(*world.errors_m(f"{beside} own", TROUBLES[trouble](SIGMAS[kind])))
    assert found_m < 2 * without_m and "own" in blamed(world.last)
    # A speed that is wrong from the first leads a young estimate astray for some seconds.
    assert blamed(world.last) == {"own"} or (kind, trouble) == ("Pitot", "has an offset")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("beside", half_swept(["imu uwb", "imu gps"]))
@pytest.mark.parametrize("kind", half_swept(["Barometer", "Wall", "Bearing"]))
def test_a_sound_one_helps_and_is_not_doubted(kind, beside, seed):
    world = carrying(kind, seed)
    without_m = np.hypot(*world.errors_m(beside))
    assert np.hypot(*world.errors_m(f"{beside} own")) < without_m
    assert not blamed(world.last)


def test_its_offset_is_told_in_its_own_unit():
    world = carrying("Wall", 0)
    world.errors_m("imu rtk own", adding(lambda t_s: 40, SIGMAS["Wall"]))
    assert said(world.last, "own", "its zero is +2")


def test_one_that_may_not_fail_gets_no_zero_of_its_own():
    world = carrying("Wall", 0, may_fail=False)
    world.errors_m("imu rtk own", adding(lambda t_s: 40, SIGMAS["Wall"]))
    assert not said(world.last, "its zero is")
