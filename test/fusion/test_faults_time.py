import math

import numpy as np
import pytest
from support.worlds import S, assert_same, estimator, ns, readings, run, said, weave

from kf_ros import Reading
from kf_ros.feeds import timekeeper
from kf_ros.fusion import timeline

MODELS = pytest.mark.parametrize("model", ["planar", "inertial"])
STREAM = [r._replace(t_ns=r.t_ns + 100 * S) for r in readings(weave(12))]


@MODELS
def test_any_order_within_the_history_gives_the_same_estimate(model):
    delays = np.random.default_rng(0).uniform(0, 4.5 * S, len(STREAM))
    shuffled = [STREAM[i] for i in np.argsort(delays + [r.t_ns for r in STREAM])]
    assert_same(run(estimator(model), shuffled), run(estimator(model), STREAM), 0)


@MODELS
def test_asking_changes_nothing(model):
    curious = estimator(model)
    for reading in STREAM:
        curious.add(reading)
        curious.estimate(reading.t_ns + 7_000_000)
    assert_same(curious.estimate(112 * S), run(estimator(model), STREAM), 0)


@pytest.mark.parametrize("late_s", [0.05, 0.3, 1.0, 4.0])
def test_few_checkpoints_serve_any_lateness(late_s):
    filter_ = estimator(sensors="wheels")
    line, overshoots_ns, counts = filter_._timeline, [], []
    for k in range(1500):
        filter_.add(Reading.twist(k * S // 100, "wheels", 1.0, 0.0, 0.0))
        filter_.estimate(k * S // 100)
        counts.append(len(line._checkpoints))
        if k % 137 == 0 and k > 400:
            late_ns = k * S // 100 - ns(late_s) + 1
            filter_.add(Reading.twist(late_ns, "wheels", 1.0, 0.0, 0.0))
            overshoots_ns.append(late_ns - line.done_ns)
    # The first late reading finds only the rare checkpoints.
    assert 0 < min(overshoots_ns) <= max(overshoots_ns[1:]) <= ns(late_s)
    assert max(counts) <= 20


def test_duplicates_and_readings_past_the_history_are_dropped():
    filter_ = estimator()
    estimate = run(filter_, [r for reading in STREAM for r in (reading, reading)] + STREAM[:50])
    assert_same(estimate, run(estimator(), STREAM), 0)
    assert filter_.sensors["gps"].dropped == {"duplicate": 12}
    assert filter_.sensors["imu"].dropped["late"] > 30 and said(filter_, "history_length")


def test_time_offset_is_added_to_the_stamps():
    late = [r._replace(t_ns=r.t_ns + ns(0.3) * (r.sensor == "gps")) for r in STREAM]
    assert_same(run(estimator(gps={"time_offset": -0.3}), late, 112), run(estimator(), STREAM), 0)


def test_bursts_with_equal_stamps():
    filter_ = estimator("point", "wheels", wheels={"speed_scale.sigma": 0, "adaptive": False})
    stream = (
        Reading.twist(k // 5 * S // 5, "wheels", 1 + 1e-9 * k, 0.0, speed_sigma=0.1)
        for k in range(255)
    )
    estimate = run(filter_, stream)
    assert estimate.position_m[0] == pytest.approx(10, abs=1e-4)
    assert estimate.covariance[0, 0] == pytest.approx(50 * (0.1 * 0.2) ** 2, rel=1e-4)


def test_a_gap_is_told_with_how_much_was_lost():
    filter_ = estimator()
    run(filter_, [r for r in STREAM if not 105 * S < r.t_ns < 107 * S])
    assert said(filter_, "imu", "2.00 s", "99 readings lost")


def test_history_is_bounded_even_if_nobody_asks(monkeypatch):
    monkeypatch.setattr(timeline, "MOST_SAMPLES", 1000)
    filter_ = estimator(sensors="wheels")
    for k in range(6001):
        filter_.add(Reading.twist(k * S // 100, "wheels", 1.0, 0.0, 0.0))
    assert filter_.estimate(60 * S).position_m[0] == pytest.approx(60)
    for k in range(2000):
        filter_.add(Reading.twist(61 * S, "wheels", k / 1000, 0.0, 0.0))
    assert len(filter_._timeline) <= 1000 and filter_.sensors["wheels"].dropped["overflow"]


def through_the_timekeeper(restamp, clock_offset_ns=0):
    filter_ = estimator()
    keeper = timekeeper(filter_)
    admitted = [
        r
        for reading in STREAM
        for r in keeper.admit(
            reading._replace(t_ns=restamp(reading)), reading.t_ns + clock_offset_ns
        )
    ]
    return filter_, keeper, admitted


def test_zero_stamps_take_the_arrival_time():
    filter_, _, admitted = through_the_timekeeper(lambda r: 0)
    assert admitted == STREAM and said(filter_, "stamps are zero")


@pytest.mark.parametrize("sensor", ["gps", "imu"])
def test_one_clock_ahead_does_not_drag_the_filter(sensor):
    filter_, keeper, admitted = through_the_timekeeper(
        lambda r: r.t_ns + 3 * S * (r.sensor == sensor)
    )
    assert (
        keeper.offset_ns == 0 and set(admitted) <= set(STREAM) and len(admitted) > len(STREAM) - 6
    )
    assert said(filter_, sensor, "3.00 s ahead", f"sensors.{sensor}.time_offset")


@pytest.mark.parametrize("index", [0, 300])
def test_one_stamp_years_ahead_is_dropped(index):
    filter_, keeper, admitted = through_the_timekeeper(
        lambda r: r.t_ns + 10**8 * S * (r is STREAM[index])
    )
    assert keeper.offset_ns == 0 and admitted == STREAM[:index] + STREAM[index + 1 :]
    assert said(filter_, "100000000.00 s ahead")


@pytest.mark.parametrize("offset_s", [1.7e9, 30, -30])
def test_time_follows_the_stamps_when_all_disagree_with_the_clock(offset_s):
    _, keeper, admitted = through_the_timekeeper(lambda r: r.t_ns, ns(offset_s))
    assert admitted == STREAM and math.isclose(keeper.offset_ns, -ns(offset_s))


@pytest.mark.parametrize("skew_s", [3, 1e6])
def test_a_wrong_clock_does_not_take_over_while_the_right_one_is_silent(skew_s):
    keeper = timekeeper(estimator())
    for reading in (r for r in STREAM[1:] if r.sensor == "wheels" or r.t_ns == 100 * S + S // 50):
        keeper.admit(
            reading._replace(t_ns=reading.t_ns + ns(skew_s) * (reading.sensor == "wheels")),
            reading.t_ns,
        )
    assert keeper.offset_ns == 0 and not keeper.jumped


def test_followed_time_waits_for_a_paused_bag():
    keeper, far_ns = timekeeper(estimator()), 10**9 * S
    for reading in STREAM:
        if reading.t_ns == 106 * S:
            keeper.jumped = False
            assert keeper.now_ns(far_ns + 160 * S) < 107.1 * S
        admitted = keeper.admit(reading, far_ns + reading.t_ns + 60 * S * (reading.t_ns >= 106 * S))
        assert admitted == [reading] or reading.t_ns < 101 * S
    assert not keeper.jumped


@pytest.mark.parametrize("stamp_s", [-5, 2**31 - 1])
def test_impossible_stamps_take_the_arrival_time(stamp_s):
    assert through_the_timekeeper(lambda r: stamp_s * S)[2] == STREAM


def test_a_burst_counts_as_its_mean():
    speeds = np.random.default_rng(0).normal(1.0, 0.05, 3005)
    stream = (Reading.twist(k // 5 * S // 10, "wheels", v, 0.0, 0.0) for k, v in enumerate(speeds))
    assert run(estimator(sensors="wheels"), stream).position_m[0] == pytest.approx(
        speeds[5:].sum() / 50
    )


def test_a_history_too_long_to_hold_is_shortened(monkeypatch):
    monkeypatch.setattr(timeline, "MOST_SAMPLES", 1000)
    filter_ = estimator(sensors="wheels", history_length=60)
    stream = (Reading.twist(k * S // 100, "wheels", 1.0, 0.0, 0.0) for k in range(3001))
    assert run(filter_, stream).position_m[0] == pytest.approx(30) and said(
        filter_, "history_length"
    )
