"""Two sensors of position: one that disagrees is set aside, and a rough one changes nothing."""

import math

import numpy as np
import pytest
from support.troubles import (
    BEACONS,
    between,
    blamed,
    changed,
    circuit,
    errors,
    late,
    poses,
    rms,
    rtk,
    setting,
    stalled,
    stating,
    yard,
)
from support.worlds import (
    S,
    assert_same,
    estimator,
    parameters,
    readings,
    run,
    said,
    shifted,
    swept,
)

from kf_ros import Estimator
from kf_ros.health.status import doubts
from kf_ros.sim.drive import merged
from kf_ros.sim.trial import run_trial

SEEDS = range(swept(1, 4))
MODELS = [("planar", "imu wheels"), ("inertial", "imu")]


def with_second(model, sensors, **more):
    """Its name sorts first, so it is the first to be heard."""
    given = parameters(model, sensors, **more)
    return Estimator(given | {"sensors": given["sensors"] | {"added": {"type": "gnss"}}})


def moved(stream, east_m, when=lambda t_s: True):
    return [shifted(r, east_m(r.t_ns / S)) if when(r.t_ns / S) else r for r in stream]


def among_beacons(drive, controls, places=BEACONS):
    return list(merged([readings(drive, controls), drive.ranges("uwb", 20, 0.06, places)]))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model, controls", MODELS)
@pytest.mark.parametrize("kind", ["uwb", "pose"])
def test_another_frame_costs_nothing_and_the_covariance_covers_both(kind, model, controls, seed):
    drive = yard(20, seed, surge=0.3)
    surveyed = {name: [x + 1.2, y - 0.9, z] for name, (x, y, z) in BEACONS.items()}
    filter_ = estimator(
        model, f"{controls} gps {kind}", **{"uwb": {"beacons": surveyed}} if kind == "uwb" else {}
    )
    other = (
        drive.ranges("uwb", 20, 0.06, BEACONS)
        if kind == "uwb"
        else poses(drive, 0.07, offset=(1.2, -0.9))
    )
    trial = run_trial(filter_, merged([rtk(drive, f"{controls} gps"), other, drive.truth()]), 0.2)
    assert rms(trial.horizontal_m[trial.t_s > 10]) < 0.1
    gap_m = np.array([1.2, -0.9])
    assert gap_m @ np.linalg.solve(trial.covariance[-1, :2, :2], gap_m) < 5.99
    assert said(filter_, f"{kind}: it disagrees with gps by 1.", "set aside")
    assert said(filter_, f"gps: it disagrees with {kind}", "may be wrong")
    assert blamed(filter_) == {"gps", kind} and doubts(filter_.filter)[kind] > 0.9


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("model, controls", MODELS)
def test_beacons_outvote_a_false_rtk_fix_which_is_then_taken_back(model, controls, seed):
    drive = yard(40, seed, surge=0.3)
    filter_ = with_second(model, f"{controls} uwb", uwb={"beacons": BEACONS})
    fixes = moved(drive.gnss("added", 5, 0.02), lambda _: 1.5, between(18, 28))
    trial = run_trial(filter_, merged([among_beacons(drive, controls), fixes, drive.truth()]), 0.2)
    assert trial.horizontal_m[trial.t_s > 15].max() < 0.25 and blamed(filter_) == {"added"}
    assert trial.covariance[trial.t_s > 15, 0, 0].max() < 0.3**2
    assert doubts(filter_.filter)["added"] < 0.1


@pytest.mark.parametrize("seed", SEEDS)
def test_indoors_the_beacons_take_over_from_a_receiver_that_has_drifted_off(seed):
    drive = yard(45, seed)
    filter_ = with_second("planar", "imu wheels uwb", uwb={"beacons": BEACONS})
    fixes = moved(drive.gnss("added", 5, 1.5), lambda t_s: np.clip(t_s - 10, 0, 20))
    stream = [r for r in among_beacons(drive, "imu wheels") if r.sensor != "uwb" or r.t_ns > 30 * S]
    assert errors(filter_, merged([stream, fixes]), drive, 35).max() < 0.3
    assert said(filter_, "added: it disagrees with uwb") and not said(filter_, "noisier")


def test_the_one_that_was_set_aside_takes_over_when_the_other_falls_silent():
    drive, filter_ = yard(35), with_second("planar", "imu wheels gps")
    first = moved((r for r in drive.gnss("added", 5, 0.02) if r.t_ns < 20 * S), lambda _: 2.0)
    assert errors(filter_, merged([rtk(drive), first]), drive, 30).max() < 0.1


def test_a_receiver_is_taken_back_when_only_one_beacon_is_left():
    drive = yard(35)
    filter_ = with_second("planar", "imu wheels uwb", uwb={"beacons": BEACONS})
    fixes = moved(drive.gnss("added", 5, 1.5), lambda _: 20.0, between(10, 25))
    stream = among_beacons(drive, "imu wheels")
    stream = [r for r in stream if r.sensor != "uwb" or r.t_ns < 20 * S or r.frame == "a"]
    run(filter_, merged([stream, fixes]))
    assert said(filter_, "added: it disagrees") and doubts(filter_.filter)["added"] < 0.1


@pytest.mark.parametrize("east_m, until_s", [(30.0, 20.1), (5000.0, 99)])
def test_a_wild_fix_after_an_outage_does_not_take_over(east_m, until_s):
    drive, filter_ = yard(30), with_second("planar", "imu wheels gps")
    fixes = (r for r in drive.gnss("added", 5, 0.02) if not 10 < r.t_ns / S < 20)
    fixes = moved(fixes, lambda _: east_m, between(20, until_s))
    assert errors(filter_, merged([readings(drive, gps_sigma=1.5), fixes]), drive).max() < 1


def test_wheels_that_spin_set_neither_aside():
    drive = yard(30, held=(20, 26))
    filter_ = with_second("planar", "imu wheels uwb", uwb={"beacons": BEACONS})
    stream = changed(
        among_beacons(drive, "imu wheels"), "wheels", setting(0, lambda _: 1.5), between(20, 26)
    )
    assert errors(filter_, merged([stream, drive.gnss("added", 1, 0.02)]), drive).max() < 0.5
    assert blamed(filter_) == {"wheels"}


def test_two_antennas_give_the_heading_of_a_parked_robot():
    drive, arms_m = yard(8, held=(-9, 99)), {"gps": [0.5, 0, 0], "added": [-0.5, 0, 0]}
    given = parameters()
    given["sensors"] |= {name: {"type": "gnss", "mount_xyz": at} for name, at in arms_m.items()}
    fixes = [drive.gnss(name, 5, 0.02, arm_m=at) for name, at in arms_m.items()]
    last = run(filter_ := Estimator(given), merged([readings(drive, "imu wheels"), *fixes]))
    assert last.yaw_rad == pytest.approx(drive.yaw[-1], abs=0.06) and not blamed(filter_)


def test_late_readings_are_judged_as_timely_ones():
    drive = yard(15)
    fixes = moved(drive.gnss("added", 5, 0.05), lambda _: 2.0, between(0, 7))
    stream = list(merged([rtk(drive), fixes]))
    late = sorted(stream, key=lambda r: r.t_ns + 0.4 * S * (r.sensor == "gps"))
    assert_same(*(run(with_second("planar", "imu wheels gps"), s, 15) for s in (stream, late)))


def test_late_ranges_do_not_hold_the_output_behind_timely_rtk():
    drive, filter_ = (
        yard(50, surge=0.3),
        with_second("inertial", "imu uwb", uwb={"beacons": BEACONS}),
    )
    stream = late(merged([among_beacons(drive, "imu"), drive.gnss("added", 5, 0.02)]), {"uwb"})
    assert rms(errors(filter_, stream, drive, 25)) < 0.1  # the lateness amounts to 0.45 m


def test_a_sound_car_with_rtk_and_a_plain_receiver_gets_no_warning():
    drive, filter_ = circuit(6, 8), with_second("inertial", "imu gps")
    plain = stating(moved(drive.gnss("gps", 5, 0.45), lambda _: 3.0), 1.5)
    stream = merged([readings(drive, "imu"), plain, list(drive.gnss("added", 5, 0.02))[1:]])
    assert errors(filter_, stream, drive, 5).max() < 0.3 and not blamed(filter_)


def reflected(drive):
    fixes = moved(drive.gnss("gps", 5, 0.02), lambda t: 1 + 0.3 * math.sin(2 * t), between(25, 32))
    return [readings(drive, "imu wheels"), fixes]


def off_the_axle(drive):
    return [readings(drive, "wheels"), drive.gnss("gps", 5, 0.02, arm_m=(0.6, 0.3, 0))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("heard", [False, True])
@pytest.mark.parametrize(
    "sensors, trouble", [("imu wheels gps", reflected), ("wheels gps", off_the_axle)]
)
def test_a_plain_receiver_takes_no_remedy_away_from_rtk(sensors, trouble, heard, seed):
    drive = yard(40, seed, surge=0.3)
    stream, plain = list(merged(trouble(drive))), drive.gnss("added", 5, 1.5) if heard else ()
    both_m = rms(errors(with_second("planar", sensors), merged([stream, plain]), drive))
    assert both_m < 1.2 * rms(errors(estimator("planar", sensors), stream, drive))


def watched(drive, count, spoil):
    """A target with no controls, and so many cameras. `spoil` takes the first one's stream."""
    names = [f"camera{k}" for k in range(count)]
    sensors = {name: {"type": "pose", "axes": ["x", "y"]} for name in names}
    first, *others = ([r._replace(sensor=name) for r in poses(drive, 0.1)] for name in names)
    filter_ = Estimator({"model": "constant_velocity", "sensors": sensors})
    return filter_, merged([spoil(first), *others])


@pytest.mark.parametrize("seed", SEEDS)
def test_two_that_agree_outvote_the_one_that_was_there_first(seed):
    drive = yard(30, seed)
    filter_, stream = watched(
        drive, 3, lambda s: changed(s, "camera0", setting(0, lambda x: x + 2))
    )
    assert rms(errors(filter_, stream, drive, 5)) < 0.15
    assert {name for name, kind in filter_.notices.latest if kind == "disagrees"} == {"camera0"}


@pytest.mark.parametrize("seed", SEEDS)
def test_with_no_controls_a_frozen_sensor_gives_way_to_one_that_moves(seed):
    drive = yard(40, seed)
    filter_, stream = watched(drive, 2, lambda s: stalled(s, "camera0", [0, 1], between(20)))
    assert errors(filter_, stream, drive, 25).max() < 0.4
    assert said(filter_, "camera0:", "set aside") and not said(filter_, "camera1:", "disagrees")
