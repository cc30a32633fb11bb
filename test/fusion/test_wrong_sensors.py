"""One sensor goes wrong in each way that we know of. The track must hold, and the warning must
stand under that sensor alone."""

import math
import re

import numpy as np
import pytest
from support.troubles import (
    BEACONS,
    between,
    blamed,
    changed,
    errors,
    faded_in,
    late,
    rtk,
    setting,
    smoothed_fixes,
    yard,
)
from support.worlds import (
    S,
    assert_same,
    error_m,
    estimator,
    half_swept,
    ns,
    parameters,
    readings,
    run,
    said,
    shifted,
    swept,
    weave,
)

from kf_ros import Estimator, Reading
from kf_ros.feeds import timekeeper
from kf_ros.health.status import doubts
from kf_ros.offline.replay import replay
from kf_ros.sim.catalogue import make_scenario
from kf_ros.sim.drive import merged
from kf_ros.sim.trial import run_trial
from kf_ros.sim.troubles import frozen, slipping

MODELS = pytest.mark.parametrize("model", ["planar", "inertial"])


@MODELS
@pytest.mark.parametrize("seed", range(swept(1, 3)))
@pytest.mark.parametrize("sigma_m", half_swept([0.02, 1.0]))
def test_a_healthy_robot_gets_no_warning(model, seed, sigma_m):
    filter_ = estimator(model)
    run(filter_, readings(yard(seed=seed), gps_sigma=sigma_m, gps_hz=5))
    assert not filter_.warnings() and max(doubts(filter_.filter).values()) < 0.5


@MODELS
def test_a_simulator_with_no_noise_gets_no_warning(model):
    drive, filter_ = yard(held=(20, 30)), estimator(model)
    drive._noisy = lambda values, sigma: np.round(values, 9)
    assert errors(filter_, rtk(drive), drive).max() < 0.1 and not filter_.warnings()


def test_the_modes_leave_a_healthy_estimate_untouched():
    stream, known = (
        readings(yard(20)),
        {"position": {"sigma": 0.1}, "yaw": {"mean": 2, "sigma": 0.1}},
    )
    trusted = {name: {"may_fail": False} for name in ("imu", "wheels", "gps")}
    assert_same(
        run(estimator(initial=known), stream), run(estimator(initial=known, **trusted), stream)
    )


@MODELS
def test_wheels_that_spin_are_named_and_trusted_again(model):
    drive, filter_ = yard(held=(20, 30)), estimator(model)
    stream = list(changed(rtk(drive), "wheels", setting(0, lambda _: 1.5), between(19, 31)))
    stream = list(changed(stream, "wheels", setting(0, lambda v: drive.rng.normal(v, 0.02))))
    early = [r for r in merged([stream, drive.truth()]) if r.t_ns <= 28 * S]
    assert run_trial(filter_, early).horizontal_m[15:].max() < 0.2
    assert doubts(filter_.filter) == pytest.approx({"imu": 0, "wheels": 1, "gps": 0}, abs=0.1)
    run(filter_, [r for r in stream if 28 * S < r.t_ns <= 35 * S])
    assert doubts(filter_.filter)["wheels"] < 0.3
    assert blamed(filter_) == {"wheels"} and said(filter_, "the wheels slip")


@MODELS
def test_a_slip_that_is_over_is_told_with_the_speeds_that_showed_it(model):
    drive, filter_ = yard(), estimator(model)
    run(filter_, slipping(rtk(drive), "wheels", between(20, 28), 2.0))
    text = filter_.notices.latest["wheels", "slip"].text
    assert [float(each) for each in re.findall(r"-?\d+\.\d+", text)] == pytest.approx(
        [3.0, 1.5], abs=0.4
    )


def test_odom_stops_with_wheels_that_are_known_to_spin():
    drive, filter_ = yard(held=(20, 35)), Estimator(parameters(), _odometry=True)
    stream = list(changed(rtk(drive), "wheels", setting(0, lambda v: v + 1.5), between(20, 35)))
    run(filter_, [r for r in stream if r.t_ns <= 22 * S])
    before = filter_.odom
    run(filter_, [r for r in stream if 22 * S < r.t_ns <= 34 * S])
    assert math.dist(before[:2], filter_.odom[:2]) < 1.0  # the wheels say 18 m


@MODELS
@pytest.mark.parametrize("factor", half_swept([0.0, 0.5, -1.0]))
def test_wheels_that_lock_or_lose_an_encoder_or_their_sign(model, factor):
    drive, filter_ = yard(), estimator(model)
    assert (
        errors(filter_, slipping(rtk(drive), "wheels", between(20, 26), factor), drive).max() < 0.7
    )
    assert blamed(filter_) == {"wheels"}


@pytest.mark.parametrize("seed", range(3))
def test_spinning_wheels_do_no_harm_beside_a_plain_receiver(seed):
    drive = yard(60, seed, held=(30, 40), speed=8.0)
    stream = readings(drive, gps_sigma=1.0, gps_hz=5)
    stream = changed(stream, "wheels", setting(0, lambda v: max(v, 8.0)), between(29, 41))
    assert np.sqrt(np.mean(errors(estimator(), stream, drive) ** 2)) < 1.0  # the fixes have 1.4


def test_a_steady_slip_is_not_taken_for_the_drift_of_a_smooth_receiver():
    def drifting(r):
        t_s = r.t_ns / S
        return shifted(r, np.sin(t_s / 9), np.cos(t_s / 7)) if r.sensor == "gps" else r

    for seed in range(swept(2, 10)):
        drive, filter_ = yard(50, seed, speed=10.0), estimator()
        stream = faded_in(
            map(drifting, smoothed_fixes(drive)), "wheels", 0, lambda v: 0.4 * v, 30, 38
        )
        assert errors(filter_, stream, drive).max() < 7  # a quarter of what the wheels made up
        assert blamed(filter_) == {"wheels"}


def test_spinning_wheels_among_beacons():
    drive, filter_ = (
        yard(held=(25, 33)),
        estimator(sensors="imu wheels uwb", uwb={"beacons": BEACONS}),
    )
    stream = merged([readings(drive, "imu wheels"), drive.ranges("uwb", 20, 0.05, BEACONS)])
    stream = changed(stream, "wheels", setting(0, lambda v: v + 1.5), between(25, 33))
    assert errors(filter_, stream, drive).max() < 0.6 and blamed(filter_) == {"wheels"}


@MODELS
@pytest.mark.parametrize("factor", [0.5, 2.0])
def test_a_wrong_wheel_radius_is_learnt_and_told(model, factor):
    drive, filter_ = yard(), estimator(model)
    stream = slipping(rtk(drive), "wheels", between(0), factor)
    assert errors(filter_, stream, drive, 25).max() < 0.1
    assert 1 + filter_.state(45 * S)["wheels.speed_scale"].mean == pytest.approx(factor, rel=0.02)
    assert said(filter_, "wheels:", "times the truth", "radius") and blamed(filter_) == {"wheels"}


def test_one_impossible_speed_is_not_motion():
    drive, filter_ = yard(), estimator(sensors="imu wheels")
    stream = readings(drive, "imu wheels")
    spiked = run(
        filter_, changed(stream, "wheels", setting(0, lambda _: 300.0), between(20, 20.01))
    )
    clean = run(estimator(sensors="imu wheels"), stream)
    assert math.dist(spiked.position_m, clean.position_m) < 0.02 and said(
        filter_, "impossible step"
    )


def test_a_real_step_of_a_command_is_not_lost():
    filter_ = estimator(sensors="wheels", wheels={"timing": "command"})
    stream = (Reading.twist(k * S // 10, "wheels", 8.0 * (k >= 20), 0.0, 0.0) for k in range(41))
    assert run(filter_, stream).position_m[0] == pytest.approx(16) and not said(filter_, "step")


def test_a_skid_steer_that_slides_is_not_taken_for_a_late_receiver():
    drive, filter_ = yard(60, surge=0.4), estimator(gps={"mount_xyz": [0.0, 0.0, 0.0]})
    fixes = drive.gnss("gps", 5, 0.02, arm_m=(-0.3, 0, 0))
    stream = merged([readings(drive, "imu wheels"), fixes])
    drive.position -= 0.3 * drive.body_from_map[:, 0]
    assert errors(filter_, stream, drive, 30).max() < 0.1
    assert abs(filter_.state(60 * S)["gps.delay"].mean) < 0.05 and said(filter_, "slides in turns")


@pytest.mark.parametrize("sensor", ["imu", "wheels"])
def test_a_turn_rate_that_is_never_filled_in_is_no_measurement(sensor):
    drive, filter_ = yard(), estimator()
    assert (
        errors(filter_, changed(rtk(drive), sensor, setting(5, lambda _: 0.0)), drive).max() < 0.1
    )
    assert blamed(filter_) == {sensor} and said(filter_, "stays at zero")


def test_a_gyro_that_shows_only_its_noise_is_no_measurement():
    drive, filter_, rng = yard(), estimator(), np.random.default_rng(1)
    stream = changed(rtk(drive), "imu", setting(5, lambda _: rng.normal(0, 0.003)))
    assert errors(filter_, stream, drive).max() < 0.1
    assert blamed(filter_) == {"imu"} and said(filter_, "stays at zero")


def test_slow_and_rough_turn_rates_are_not_taken_for_blank():
    """One sample a second of a body that sways, with a noise that nobody stated."""
    for seed in range(10):
        drive, filter_ = weave(20, seed), estimator(sensors="imu wheels gps")
        imu, wheels = drive.imu("imu", 1, (0.05, 0.07)), drive.twist("wheels", 1, (0.02, 0.07))
        unstated = (r._replace(covariance=()) for r in merged([imu, wheels]))
        run(filter_, merged([unstated, drive.gnss("gps", 1, 1.5)]))
        assert not said(filter_, "stays at zero"), seed


def test_a_twist_that_is_never_filled_in():
    drive, filter_ = yard(), estimator()
    blank = (r._replace(values=(0.0,) * 6) if r.sensor == "wheels" else r for r in rtk(drive))
    assert errors(filter_, blank, drive).max() < 0.3
    assert blamed(filter_) == {"wheels"} and said(filter_, "only ever read zero")


def bridged(stream, start_s=20.0, end_s=22.0):
    ends = [
        np.array(r.values[:6])
        for r in stream
        if r.sensor == "imu" and r.t_ns in (ns(start_s), ns(end_s))
    ]
    for r in stream:
        share = (r.t_ns / S - start_s) / (end_s - start_s)
        if r.sensor == "imu" and 0 < share < 1:
            r = r._replace(
                values=(*(ends[0] + share * (ends[1] - ends[0])).tolist(), *r.values[6:])
            )
        yield r


IMU_TROUBLES = {
    "repeats itself": lambda stream: frozen(stream, "imu", between(20, 24)),
    "straight line": bridged,
    "clips": lambda stream: changed(stream, "imu", setting(5, lambda w: min(w, 0.3))),
    "knocked": lambda stream: changed(
        stream, "imu", setting(5, lambda w: w + 3), between(20, 20.1)
    ),
}


@pytest.mark.parametrize("words", IMU_TROUBLES)
def test_the_wheels_carry_on_for_an_imu_whose_signal_is_wrong(words):
    drive, filter_ = yard(30), estimator(sensors="imu wheels")
    estimate = run(filter_, IMU_TROUBLES[words](readings(drive, "imu wheels")))
    assert math.remainder(estimate.yaw_rad - (drive.yaw[-1] - 2), math.tau) == pytest.approx(
        0, abs=0.1
    )
    assert blamed(filter_) == {"imu"} and said(filter_, words)


@pytest.mark.parametrize("words", IMU_TROUBLES)
def test_the_fixes_carry_on_for_an_imu_with_no_wheels(words):
    drive, filter_ = yard(35, speed=6.0), estimator("inertial", "imu gps")
    assert errors(filter_, IMU_TROUBLES[words](rtk(drive, "imu gps")), drive).max() < 0.3
    assert blamed(filter_) == {"imu"} and said(filter_, words)


def test_a_driver_that_sends_each_reading_four_times_is_not_frozen():
    filter_ = estimator()
    run(filter_, frozen(rtk(yard()), "imu", lambda t_s: round(t_s * 50) % 4 > 0))
    assert not filter_.warnings()


@pytest.mark.parametrize("sensor", ["imu", "wheels"])
def test_a_turn_rate_of_the_wrong_sign(sensor):
    drive, filter_ = yard(), estimator()
    stream = list(changed(rtk(drive), sensor, setting(5, lambda w: -w)))
    assert errors(filter_, stream, drive).max() < 0.3
    assert said(filter_, f"{sensor}: its turn rate has the", "sign", "gyro_clockwise: true")
    if sensor == "imu":
        assert blamed(filter_) == {"imu"}
        mended = estimator(imu={"gyro_clockwise": True})
        assert errors(mended, stream, drive).max() < 0.1 and not mended.warnings()


@pytest.mark.parametrize("bias_radps, from_s", [(0.3, 0), (0.03, 20)])
def test_a_gyro_bias_beyond_its_prior_is_learnt(bias_radps, from_s):
    drive, filter_ = yard(), estimator()
    stream = changed(rtk(drive), "imu", setting(5, lambda w: w + bias_radps), between(from_s))
    assert errors(filter_, stream, drive).max() < 0.15
    assert filter_.state(45 * S)["imu.gyro_bias"].mean == pytest.approx(bias_radps, abs=0.005)
    assert from_s or said(filter_, "imu: its gyro bias", "sensors.imu.gyro_bias.sigma")


def test_a_compass_that_counts_clockwise():
    drive = yard()
    yaws = enumerate(math.pi / 2 - drive.yaw[::10])
    compass = [Reading.imu(k * S // 10 + 1, "imu", yaw_rad=yaw) for k, yaw in yaws]
    stream, filter_ = list(merged([rtk(drive), compass])), estimator(imu={"use_orientation": True})
    assert errors(filter_, stream, drive).max() < 0.3
    assert said(filter_, "imu:", "clockwise", "sensors.imu.heading_clockwise: true")
    mended = estimator(imu={"use_orientation": True, "heading_clockwise": True})
    assert errors(mended, stream, drive, 0).max() < 0.2 and not said(mended, "clockwise")


def test_a_clock_that_is_behind_is_told_with_its_offset():
    filter_ = estimator()
    keeper = timekeeper(filter_)
    for r in rtk(yard(20)):
        arrival_ns = r.t_ns + 100 * S
        keeper.admit(r._replace(t_ns=arrival_ns - 3 * S * (r.sensor != "gps")), arrival_ns)
    assert blamed(filter_) == {"imu", "wheels"} and said(filter_, "3.00 s behind", "time_offset")


def test_controls_that_are_late_are_told_from_the_motion():
    drive, filter_ = yard(speed=4.0, surge=0.4), estimator()
    assert errors(filter_, late(rtk(drive), {"imu", "wheels"}), drive, 25).max() < 0.3
    assert blamed(filter_) == {"imu", "wheels"} and said(filter_, "wheels: its stamps", "s later")
    assert filter_.state(45 * S)["gps.delay"].mean == pytest.approx(-0.3, abs=0.03)


@MODELS
def test_a_fix_that_repeats_itself_is_set_aside(model):
    drive, filter_ = yard(), estimator(model)
    assert errors(filter_, frozen(rtk(drive), "gps", between(25, 38)), drive).max() < 0.5
    assert blamed(filter_) == {"gps"} and said(filter_, "frozen")


def test_a_frozen_fix_stays_aside_when_the_robot_stops():
    drive, filter_ = yard(60, held=(35, 99)), estimator()
    assert errors(filter_, frozen(rtk(drive), "gps", between(25)), drive).max() < 0.5


def test_the_velocity_of_a_frozen_receiver_is_set_aside_with_its_fix():
    drive, filter_ = yard(speed=4.0), estimator(gps={"velocity_topic": "gps/velocity"})
    stream = (
        r._replace(values=(*r.values[:4], *drive.velocity[r.t_ns * 100 // S, :2].tolist()))
        if r.sensor == "gps"
        else r
        for r in rtk(drive)
    )
    assert errors(filter_, frozen(stream, "gps", between(25, 38)), drive).max() < 0.5
    assert blamed(filter_) == {"gps"} and said(filter_, "frozen")


def among_beacons(drive, change):
    ranges = (
        r._replace(values=(change(r), *r.values[1:]))
        for r in drive.ranges("uwb", 20, 0.03, BEACONS)
    )
    filter_ = estimator(sensors="imu wheels uwb", uwb={"beacons": BEACONS})
    return filter_, errors(filter_, merged([readings(drive, "imu wheels"), ranges]), drive)


@pytest.mark.parametrize("lost", ["b", "abcd"])
def test_ranges_that_freeze_are_set_aside(lost):
    last = {}

    def held(r):
        if r.frame not in lost or not 20 * S < r.t_ns < 35 * S:
            last[r.frame] = r.values[0]
        return last[r.frame]

    filter_, error_m = among_beacons(yard(), held)
    assert error_m.max() < 0.4 and blamed(filter_) == {"uwb"}
    assert said(filter_, "its range to b is frozen" if lost == "b" else "is frozen")


@pytest.mark.parametrize("from_s", [0, 20])
def test_an_offset_that_all_ranges_share_is_learnt(from_s):
    filter_, error_m = among_beacons(yard(), lambda r: r.values[0] + 1.5 * (r.t_ns >= from_s * S))
    assert error_m.max() < 0.3 and blamed(filter_) == {"uwb"}
    assert filter_.state(45 * S)["uwb.bias"].mean == pytest.approx(1.5, abs=0.25)


def test_ranges_in_coarse_steps_are_not_frozen():
    filter_, error_m = among_beacons(yard(speed=0.4), lambda r: round(r.values[0], 1))
    assert error_m.max() < 0.15 and not filter_.warnings()


@pytest.mark.parametrize("from_s", [0, 20])
def test_two_receivers_that_disagree_are_both_named_and_there_is_no_hopping(from_s):
    drive, given = yard(), parameters(gps={"mount_xyz": [0, 0, 0]})
    given["sensors"]["second"] = given["sensors"]["gps"]
    other = (shifted(r, r.t_ns >= from_s * S) for r in drive.gnss("second", 5, 0.02))
    filter_ = Estimator(given)
    assert abs(np.diff(errors(filter_, merged([rtk(drive), other]), drive))).max() < 0.1
    assert said(filter_, "gps", "second", "disagrees")


def test_two_beacons_with_each_others_place_are_both_named():
    drive, swapped = yard(), {**BEACONS, "c": BEACONS["d"], "d": BEACONS["c"]}
    filter_ = estimator(sensors="imu wheels uwb", uwb={"beacons": swapped})
    stream = merged([readings(drive, "imu wheels"), drive.ranges("uwb", 10, 0.05, BEACONS)])
    assert errors(filter_, stream, drive, 30).max() < 1.0 and said(
        filter_, "uwb:", "c and d have each"
    )


def test_a_step_of_a_plain_receiver_does_not_move_a_parked_robot():
    drive = yard(70, held=(30, 99))
    stream = readings(drive, gps_sigma=1.5, gps_hz=5)
    stream = (
        shifted(r, 8.0) if r.sensor == "gps" and 35 * S < r.t_ns < 60 * S else r for r in stream
    )
    trial = run_trial(estimator(), merged([stream, drive.truth()]))
    assert trial.horizontal_m[35:].mean() < 4 and trial.nees()[35:].max() < 5.99


def test_a_fault_gives_the_same_result_in_any_order_and_can_be_smoothed():
    drive = yard(30)
    stream = list(
        frozen(slipping(rtk(drive), "wheels", between(12, 18), 2.0), "imu", between(22, 24))
    )
    late = sorted(
        stream, key=lambda r: r.t_ns + {"gps": 2 * S, "imu": S // 3, "wheels": 0}[r.sensor]
    )
    assert_same(run(estimator(), late), run(estimator(), stream), 0)
    worst = []
    for smooth in (False, True):
        track = replay(Estimator(parameters(), _smoothing=smooth), stream, 5.0, smooth)
        gaps = [math.dist(e.position_m, drive.position[e.t_ns * 100 // S]) for e in track]
        worst.append(np.sqrt(np.mean(np.square(gaps[40:]))))
    assert worst[1] < worst[0] < 0.1


@pytest.mark.parametrize("seed", range(2))
def test_smoothing_joins_the_end_of_an_outage_to_the_next_fixes_while_a_fault_is_believed(seed):
    drive = yard(45, seed, speed=2.5)
    stream = changed(rtk(drive, "imu gps"), "imu", setting(0, lambda ax: ax + 0.3), between(20))
    stream = [r for r in stream if r.sensor != "gps" or not 25 * S < r.t_ns < 40 * S]
    filter_ = Estimator(parameters("inertial", "imu gps", ground_vehicle=False), _smoothing=True)
    last_second = [e for e in replay(filter_, stream, 5.0, True) if e.t_ns // S == 39]
    assert max(error_m(e, drive) for e in last_second) < 2.5  # as far as it drives in that time


def test_the_rover_rides_out_its_own_troubles():
    rover = make_scenario("rover", wheel_slip=True, imu_freeze=True)
    filter_ = Estimator(rover.config())
    assert run_trial(filter_, rover.events(60)).horizontal_m[15:].max() < 1.5
    assert said(filter_, "wheels: the wheels slip") and said(filter_, "imu: it repeats itself")
