"""A sensor that strays in a way that no mode describes is done without, and named."""

import re

import numpy as np
import pytest
from support.troubles import BEACONS, blamed, errors, late, rms, yard
from support.worlds import (
    SHARED,
    S,
    estimator,
    half_swept,
    needs_shared,
    parameters,
    readings,
    said,
    swept,
)

from kf_ros import Estimator
from kf_ros.offline.logs.opening import open_log
from kf_ros.offline.replay import replay
from kf_ros.offline.setup.proposal import propose
from kf_ros.sim.drive import merged

SEEDS = range(swept(1, 5))
#: From a reading's six values and the time.
ODOMETERS = {
    "runs away": lambda v, t_s: v + np.eye(6)[0] * 0.2 * (t_s - 20) ** 2 * (20 < t_s < 28),
    "breathes": lambda v, t_s: v * (1 + 0.2 * np.sin(t_s / 3)),
}
IMUS = {
    "faces sideways": lambda v, t_s: v[[1, 0, 2, 4, 3, 5]] * [1, -1, 1, 1, -1, 1],
    "wanders": lambda v, t_s: v + np.sin(t_s / 3 + np.arange(6)) * np.repeat([0.3, 0.04], 3),
}


def spoilt(stream, change):
    for r in stream:
        new = change(np.array([value or 0.0 for value in r.values[:6]]), r.t_ns / S).tolist()
        kept = (None if old is None else value for old, value in zip(r.values, new))
        yield r._replace(values=(*kept, *r.values[6:]))


def added_to(model, controls, drive, kind, stream):
    """Among beacons, which have no fallback: the error over that without it, and who is blamed."""
    settings = parameters(model, f"{controls} uwb", uwb={"beacons": BEACONS})
    sound = list(merged([readings(drive, controls), drive.ranges("uwb", 20, 0.06, BEACONS)]))
    filter_ = Estimator(settings | {"sensors": settings["sensors"] | {"added": {"type": kind}}})
    with_m = rms(errors(filter_, merged([sound, stream]), drive))
    return with_m / rms(errors(Estimator(settings), sound, drive)), blamed(filter_)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("fault", half_swept([*ODOMETERS]))
@pytest.mark.parametrize("model, controls", [("inertial", "imu"), ("planar", "wheels")])
def test_an_odometer(model, controls, fault, seed):
    drive = yard(40, seed, surge=0.3)
    stream = spoilt(drive.twist("added", 20, (0.02, 0.02)), ODOMETERS[fault])
    ratio, named = added_to(model, controls, drive, "twist", stream)
    assert ratio < 2 and named == {"added"}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("fault", swept(["wanders"], IMUS))
def test_a_second_imu(fault, seed):
    drive = yard(40, seed, surge=0.3)
    stream = spoilt(drive.imu("added", 50, (0.05, 0.003)), IMUS[fault])
    ratio, named = added_to("inertial", "imu wheels", drive, "imu", stream)
    assert ratio < 2 and named == {"added"}


def zeroing_itself(stream):
    """Its driver takes the mean turn rate of the last 8 s for a bias."""
    zero_radps = 0.0
    for r in stream:
        zero_radps += (r.values[5] - zero_radps) * 0.02 / 8
        yield r._replace(values=(*r.values[:5], r.values[5] - zero_radps, *r.values[6:]))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model", ["planar", "inertial"])
def test_the_wheels_stand_in_for_a_gyro_that_keeps_zeroing_itself(model, seed):
    drive = yard(60, seed, surge=0.3)
    sound, filter_ = (estimator(model, "imu wheels uwb", uwb={"beacons": BEACONS}) for _ in "ab")
    imu = readings(drive, "imu")
    rest = list(merged([readings(drive, "wheels"), drive.ranges("uwb", 20, 0.06, BEACONS)]))
    sound_m = rms(errors(sound, merged([imu, rest]), drive))
    assert rms(errors(filter_, merged([zeroing_itself(imu), rest]), drive)) < 1.3 * sound_m
    assert said(filter_, "imu:", "do not fit the motion")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_gyro_that_is_left_out_is_still_told_its_lateness(seed):
    drive = yard(50, seed, surge=0.3)
    filter_ = estimator("planar", "imu wheels uwb", uwb={"beacons": BEACONS})
    stream = merged([readings(drive, "imu wheels"), drive.ranges("uwb", 20, 0.06, BEACONS)])
    assert rms(errors(filter_, late(stream, {"imu"}, 0.8), drive, 25)) < 0.15
    told = re.search(r"imu: its stamps are about (\S+) s later", "\n".join(filter_.warnings()))
    assert float(told[1]) == pytest.approx(0.8, abs=0.15)


def test_a_sound_second_imu_is_kept():
    def outcome(seed):
        drive = yard(40, seed, surge=0.3)
        stream = drive.imu("added", 50, (0.05, 0.003))
        return added_to("inertial", "imu wheels", drive, "imu", stream)

    ratios, named = zip(*map(outcome, SEEDS))
    assert np.mean(ratios) < 1.05 and not any(named)


@needs_shared
@pytest.mark.parametrize("fault", half_swept([*ODOMETERS][::-1]))
def test_a_real_cars_speed(fault):
    log = open_log(SHARED / "logs" / "car_comma2k19")
    filter_ = Estimator(log.completed(propose(log, False).config()).changed({"model": "inertial"}))

    def stream():
        for r in log.readings(filter_):
            if r.sensor == "twist":
                yield from spoilt([r], ODOMETERS[fault])
            else:  # a receiver's velocity would give the fault away
                yield r._replace(values=(*r.values[:4], None, None)) if r.sensor == "gnss" else r

    track = [each for each in replay(filter_, stream(), 5.0, False) if each.located][50:]
    t_ns, points, _ = log.truth(None)
    true = [
        np.interp([e.t_ns for e in track], t_ns, c) for c in filter_.datum.to_map(*points.T[:2])
    ]
    misses = np.subtract([each.position_m[:2] for each in track], np.transpose(true[:2]))
    assert rms(np.hypot(*misses.T)) < 2
    assert {name for name, kind in filter_.notices.latest if "noise" not in kind} == {"twist"}
