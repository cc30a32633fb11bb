import math

import numpy as np
import pytest
from scipy.stats import norm
from support.troubles import yard
from support.worlds import S, error_m, estimator, parameters, readings, run, said, weave

from kf_ros import Estimator, Reading, fuse_on_grid
from kf_ros.sim.catalogue import make_scenario
from kf_ros.sim.drive import merged
from kf_ros.sim.trial import run_trial

BEACONS = {"a": [-8, -3, 4], "b": [6, -4, 4], "c": [5, 22, 4], "d": [-14, 20, 4]}


def ranging(beacons=BEACONS, model="planar", **more):
    return estimator(
        model,
        "wheels uwb" if model != "inertial" else "imu wheels uwb",
        uwb={"beacons": beacons, **more},
    )


@pytest.mark.parametrize("range_m", [math.inf, -math.inf, math.nan, -1.0, 0.05, 11.0])
def test_rep_117_values_are_not_fused(range_m):
    filter_ = ranging()
    assert run(filter_, [Reading(S, "uwb", (range_m, 0.1, 10.0), (), "a")]) is None
    assert sum(filter_.sensors["uwb"].dropped.values()) == 1


def test_unset_limits_and_an_empty_frame_are_fused():
    filter_ = estimator(sensors="wheels uwb", uwb={"position": [0, 0, 0]})
    assert run(filter_, [Reading(S, "uwb", (5.0, 0.0, 0.0))]).located


def test_unknown_beacon_is_ignored():
    filter_ = ranging()
    assert run(filter_, [Reading.range(S, "uwb", 5.0, "z")]) is None
    assert said(filter_, "'z'", "sensors.uwb.beacons")


@pytest.mark.parametrize("model", ["planar", "inertial"])
def test_ceiling_beacons_jumps_and_a_blocked_line_of_sight(model):
    def spoil(r):
        more = 32.5 * (r.t_ns % (7 * S) == 0) + 1.0 * (r.frame == "b" and 25 * S < r.t_ns < 35 * S)
        return r._replace(values=(r.values[0] + more, 0.0, 0.0))

    drive = weave(40, speed=0.6)
    controls = readings(drive, "imu wheels" if model == "inertial" else "wheels")
    stream = merged([controls, map(spoil, drive.ranges("uwb", 10, 0.05, BEACONS)), drive.truth()])
    assert run_trial(ranging(model=model), stream).horizontal_m[15:].max() < 0.2


def test_carried_among_beacons():
    drive, before = weave(40, speed=0.6), weave(40, speed=0.6, heading=0.3)
    ranges = [r for r in before.ranges("uwb", 10, 0.05, BEACONS) if r.t_ns <= 20 * S]
    ranges += [r for r in drive.ranges("uwb", 10, 0.05, BEACONS) if r.t_ns > 20 * S]
    stream = [r for r in merged([readings(drive, "wheels"), ranges]) if r.t_ns <= 30 * S]
    assert error_m(run(ranging(), stream), drive) < 0.3


def test_docked_on_the_beacon():
    stream = (
        r
        for k in range(50)
        for r in (
            Reading.twist(k * S, "wheels", 0.0, 0.0, 0.0),
            Reading.range(k * S, "uwb", 0.0, "a"),
        )
    )
    estimate = run(ranging({"a": [2, 3, 0]}), stream)
    assert (
        estimate.position_m[:2] == pytest.approx((2, 3), abs=0.05) and estimate.covariance[0, 0] < 1
    )


@pytest.mark.parametrize("seed", range(4))
def test_mirror_solutions_are_kept_until_motion_decides(seed):
    rng, line = np.random.default_rng(seed), {"a": [0, 0, 0], "b": [6, 2, 0], "c": [12, 4, 0]}
    along, across = np.array([3, 1]) / 10**0.5, np.array([-1, 3]) / 10**0.5
    filter_, position = ranging(line, "point"), 3 * across + along
    for k in range(1, 901):
        velocity = 0.2 * along if k <= 600 else 0.2 * across
        position, name = position + velocity / 10, "abc"[k % 3]
        filter_.add(Reading.twist(k * S // 10, "wheels", *velocity, speed_sigma=0.02))
        filter_.add(
            Reading.range(
                k * S // 10,
                "uwb",
                rng.normal(math.dist(position, line[name][:2]), 0.1),
                name,
                sigma_m=0.1,
            )
        )
        estimate = filter_.estimate(k * S // 10)
        if k == 600:
            assert across @ estimate.covariance[:2, :2] @ across > 1.0
    assert math.dist(estimate.position_m[:2], position) < 0.3 and estimate.covariance[1, 1] < 0.1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("duration_s", [1, 2, 8])
def test_bank_matches_the_exact_posterior(seed, duration_s):
    vacuum = make_scenario("vacuum", seed, control_rate=100)
    stream = [r for r in vacuum.events(duration_s) if r.sensor != "ground_truth"]
    velocities = np.array([r.values[:2] for r in stream if r.sensor == "wheels"])[:-1]

    def likelihood(r):
        since = velocities[r.t_ns * 100 // S :].sum(axis=0) / 100
        return lambda points: norm.pdf(r.values[0], np.linalg.norm(points - since, axis=1), 0.3)

    exact = fuse_on_grid(
        [np.linspace(-30, 30, 601)] * 2, [likelihood(r) for r in stream if r.sensor == "dock"]
    )
    estimate, spread = run(Estimator(vacuum.config()), stream), exact.covariance.trace() ** 0.5
    assert math.dist(estimate.position_m[:2], exact.mmse) < 0.6 * spread
    assert estimate.covariance[:2, :2].trace() ** 0.5 == pytest.approx(spread, rel=0.4)


def test_updates_that_gain_little_are_skipped():
    drive = weave(30, speed=0.6)
    stream = list(merged([readings(drive, "wheels"), drive.ranges("uwb", 20, 0.2, BEACONS)]))
    frugal = ranging(min_gain=0.1)
    assert error_m(run(frugal, stream), drive) < 0.4
    record = next(iter(frugal.filter.records.status.values()))
    assert record.skipped > record.fused > 20


CLUSTER = {"a": [0, 0, 1], "b": [2, 0, 1], "c": [0, 2, 0], "d": [2, 2, 2]}


@pytest.mark.parametrize("one_topic", [True, False])
@pytest.mark.parametrize("model, sensors", [("constant_velocity", ""), ("inertial", "imu")])
def test_a_start_far_from_a_small_cluster_of_beacons(model, sensors, one_topic):
    drive = yard(25, seed=1)
    drive.position += (-20, 40, 0)
    ranges = drive.ranges("uwb", 33, 0.05, CLUSTER)
    config = parameters(model, f"{sensors} uwb", uwb={"beacons": CLUSTER}, two_d_mode=False)
    if not one_topic:
        del config["sensors"]["uwb"]
        exact = {"type": "range", "scale.sigma": 0.0, "bias.sigma": 0.0}  # so they share nothing
        config["sensors"] |= {name: {**exact, "position": at} for name, at in CLUSTER.items()}
        ranges = (r._replace(sensor=r.frame, frame="") for r in ranges)
    trial = run_trial(Estimator(config), merged([readings(drive, sensors), ranges, drive.truth()]))
    assert trial.horizontal_m[10:].max() < 3 and trial.nees()[10:].mean() < 6


@pytest.mark.parametrize("seed", [1, 2])
def test_one_beacon_of_a_cluster_leaves_an_honest_ring(seed):
    drive = yard(30, seed)
    drive.position += (20 * np.cos(2 * seed), 20 * np.sin(2 * seed), 0)
    ranges = drive.ranges("uwb", 10, 0.05, {"a": CLUSTER["a"]})
    filter_ = estimator("constant_velocity", "uwb", uwb={"beacons": CLUSTER})
    assert run_trial(filter_, merged([ranges, drive.truth()])).nees()[5:].mean() < 4
