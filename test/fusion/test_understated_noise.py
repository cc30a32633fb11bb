"""Sensors that state the noise of a data sheet or a bench, and err more on a moving robot."""

from itertools import takewhile

import numpy as np
import pytest
from scipy.signal import lfilter
from support.aloft import HALL, World
from support.troubles import blamed, rms, yard
from support.worlds import (
    SHARED,
    S,
    assert_same,
    estimator,
    needs_shared,
    readings,
    run,
    said,
    swept,
)

from kf_ros import Estimator, Reading
from kf_ros.offline.logs.opening import open_log
from kf_ros.offline.replay import replay
from kf_ros.offline.setup.proposal import propose
from kf_ros.sim.drive import merged
from kf_ros.sim.trial import run_trial

SEEDS = range(swept(1, 4))


def among_walls(world, stated_m, lasting_m):
    """Each beacon's ranges are smooth, but wander by `lasting_m` within a second."""
    ranges = list(world.body.ranges("uwb", 50, 0.02, HALL))
    kicks = world.body.rng.normal(0, lasting_m * 0.44, (len(ranges) // len(HALL) + 1, len(HALL)))
    errors_m = lfilter([1], [1, -0.9], kicks, axis=0).flat
    return [
        Reading.range(r.t_ns, "uwb", r.values[0] + error_m, r.frame, sigma_m=stated_m)
        for r, error_m in zip(ranges, errors_m)
    ]


def flight(world, ranges, **uwb):
    filter_ = estimator("inertial", "imu uwb", ground_vehicle=False, uwb={"beacons": HALL, **uwb})
    trial = run_trial(filter_, merged([world.streams["imu"], ranges, world.body.truth()]), 0.2)
    late = trial.t_s > 15
    return filter_, rms(trial.horizontal_m[late]), np.mean(trial.nees()[late] < 5.99)


@pytest.mark.parametrize("seed", SEEDS)
def test_ranges_that_state_their_jitter_do_about_as_well_as_those_that_state_nothing(seed):
    world = World(seed)
    ranges = among_walls(world, 0.02, 0.12)
    filter_, rms_m, inside = flight(world, ranges)
    assert rms_m < 1.3 * flight(world, ranges, use_covariance=False)[1]
    assert inside > 0.8
    assert blamed(filter_) == {"uwb"}
    assert said(filter_, "noisier than stated", "sensors.uwb.noise")


@pytest.mark.parametrize("seed", SEEDS)
def test_ranges_that_are_as_exact_as_they_state_stay_so(seed):
    world = World(seed)
    ranges = among_walls(world, 0.02, 0.0)
    filter_, rms_m, _ = flight(world, ranges)
    assert rms_m < 1.1 * flight(world, ranges, adaptive=False)[1]
    assert not blamed(filter_)


@pytest.mark.parametrize("seed", SEEDS)
def test_exact_ranges_are_not_blamed_for_a_gyro_whose_bias_runs_away(seed):
    def running_away(r):
        bias_radps = 0.002 * max(r.t_ns / S - 25, 0.0)
        return r._replace(values=(*r.values[:3], *np.add(r.values[3:6], bias_radps), *r.values[6:]))

    drive = yard(50, seed)
    beacons = {name: [4 * x - 20, 4 * y - 15, z / 2] for name, (x, y, z) in HALL.items()}
    filter_ = estimator("inertial", "imu uwb", uwb={"beacons": beacons})
    streams = map(running_away, readings(drive, "imu")), drive.ranges("uwb", 25, 0.015, beacons)
    trial = run_trial(filter_, merged([*streams, drive.truth()]), 0.2)
    assert rms(trial.horizontal_m[trial.t_s > 25]) < 0.025
    assert "uwb" not in blamed(filter_)


def test_what_is_learnt_of_them_does_not_depend_on_their_order_of_arrival():
    world = World(0, duration_s=12)
    stream = list(merged([world.streams["imu"], among_walls(world, 0.02, 0.12)]))
    delayed = sorted(stream, key=lambda r: r.t_ns + (r.sensor == "uwb") * S // 2)
    assert_same(*(run(world.estimator("imu uwb"), each, 11) for each in (stream, delayed)))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("rate_hz", [50, 200])
@pytest.mark.parametrize("is_filtered", [False, True])
def test_vibration_is_noise_only_if_the_sampling_has_made_it_white(is_filtered, rate_hz, seed):
    """The heading walks by σ² Δt a second on white noise, and not on the change of a white one."""
    filter_ = estimator(sensors="imu wheels", imu={"gyro_bias.sigma": 0, "gyro_scale.sigma": 0})
    noise = np.random.default_rng(seed).normal(0, [2.0] * 3 + [0.1] * 3, (30 * rate_hz + 2, 6))
    noise = np.diff(noise, 2, axis=0) / 6**0.5 if is_filtered else noise[2:]
    stream = (
        Reading.imu(k * S // rate_hz, "imu", each[:3] + (0, 0, 9.8), each[3:])
        for k, each in enumerate(noise)
    )
    share = run(filter_, stream).covariance[5, 5] / (0.1**2 / rate_hz * 30)
    assert share < 0.05 if is_filtered else 0.6 < share < 1.2


def on_log(name, changes, keep=lambda reading: True, until_s=np.inf):
    """The times and horizontal errors of its estimates."""
    log = open_log(SHARED / "logs" / name)
    filter_ = Estimator(log.completed(propose(log, False).config()).changed(changes))
    stream = (
        r._replace(values=(*r.values[:4], None, None)) if r.sensor == "gnss" else r
        for r in takewhile(lambda r: r.t_ns < until_s * S, log.readings(filter_))
        if keep(r)
    )
    track = np.array([(e.t_ns, *e.position_m[:2]) for e in replay(filter_, stream, 4.0)])
    t_ns, points, is_geodetic = log.truth(None)
    points = filter_.datum.to_map(*points.T) if is_geodetic else points.T
    true = np.column_stack([np.interp(track[:, 0], t_ns, axis) for axis in points[:2]])
    return track[:, 0] / S, np.hypot(*(track[:, 1:] - true).T)


@needs_shared
@pytest.mark.parametrize("stated_m", swept([0.1], [0.05, 0.1, 0.2]))
def test_a_real_tag_with_the_noise_of_its_data_sheet(stated_m):
    t_s, error_m = on_log("hand_isas_walk1", {"sensors.range.noise": stated_m})
    assert rms(error_m[t_s > 11]) < 0.15


@needs_shared
@pytest.mark.parametrize("stated_mps2", swept([0.03], [0.003, 0.03, 0.05]))
def test_a_real_imu_with_the_noise_of_its_data_sheet_coasts_as_well(stated_mps2):
    def is_heard(reading):
        return reading.sensor != "gnss" or reading.t_ns < 30.7 * S

    changes = {"sensors.imu.accel_noise": stated_mps2}
    t_s, error_m = on_log("hand_rtkexplorer_walk", changes, is_heard, until_s=45.7)
    assert rms(error_m[t_s > 30.7]) < 1.2
