import math

import numpy as np
import pytest
from support.worlds import S, assert_same, estimator, ns, readings, run, said, weave

from kf_ros import Reading
from kf_ros.fusion import timeline
from kf_ros.fusion.feeds import timekeeper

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
    monkeypatch.setattr(timeline, "MOST_ENTRIES", 1000)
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
