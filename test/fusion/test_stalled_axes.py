"""Some axes of an IMU stop while the others go on, and there are no wheels to compare with."""

import numpy as np
import pytest
from support.troubles import between, changed, circuit, errors, rms, rtk, stalled, yard
from support.worlds import S, estimator, readings, run, said, swept

from kf_ros.core.signals import Signal
from kf_ros.core.stalls import Stalls
from kf_ros.health.status import doubts

SEEDS = range(swept(1, 8))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "axes, words",
    [
        ([1], "its ay repeats itself"),
        ([0, 1, 2], "its ax, ay and az repeat themselves"),
        ([3, 4, 5], "its wx, wy and wz repeat themselves"),
    ],
)
def test_a_car_stays_nearer_than_its_fixes_and_the_axes_are_named(axes, words, seed):
    drive, filter_ = circuit(seed, 55), estimator("inertial", "imu gps")
    stream = stalled(readings(drive, "imu gps", 1.0, 5), "imu", axes, between(25))
    assert rms(errors(filter_, stream, drive, 25)) < np.sqrt(2)
    since = {each.source for each in filter_.notices.latest.values() if each.last_ns > 25 * S}
    assert since == {"imu"} and said(filter_, words)
    assert doubts(filter_.filter)["imu"] == 1


def test_an_axis_that_comes_back_carries_the_car_through_an_outage():
    drive, filter_ = circuit(0, 45), estimator("inertial", "imu gps")
    stream = stalled(rtk(drive, "imu gps"), "imu", [5], between(20, 28))
    stream = [r for r in stream if r.sensor == "imu" or r.t_ns < 40 * S]
    assert errors(filter_, stream, drive).max() < 1.5
    assert doubts(filter_.filter)["imu"] < 0.5


def test_an_axis_that_the_model_does_not_use_is_no_fault():
    filter_ = estimator()
    run(filter_, stalled(rtk(yard(20)), "imu", [1], between(10)))
    assert not filter_.warnings() and doubts(filter_.filter)["imu"] < 0.5


def test_a_driver_that_rounds_a_small_turn_rate_to_zero_has_not_stalled():
    def rounded(values):
        values[3:6] = (rate * (abs(rate) > 0.01) for rate in values[3:6])

    filter_ = estimator("inertial", "imu gps")
    run(filter_, changed(rtk(yard(30, held=(15, 25)), "imu gps"), "imu", rounded))
    assert not said(filter_, "set aside")


def first_stall(rows):
    """The index of the first reading at which an axis is held to have stalled."""
    rows, zeros = rows.tolist(), [0.0] * 6
    signal, stalls = Signal(zeros, zeros, rows[0], rows[0], zeros), Stalls.starting(rows[0])
    for k in range(2, len(rows), 4):
        stalls = stalls.looked(rows[k], rows[k - 1], rows[k - 2], signal)
        signal = signal.looked(rows[k], rows[k - 1], rows[k - 2], zeros)
        if any(hold.is_proven for hold in stalls.holds.values()):
            return k
    return None


@pytest.mark.parametrize("seed", range(swept(5, 50)))
@pytest.mark.parametrize("stopping_s", [0.01, 0.5, 3.0])
def test_a_coarse_gyro_that_falls_quiet_at_a_stop_has_not_stalled(stopping_s, seed):
    rng, t_s = np.random.default_rng(seed), np.arange(2000) / 100
    shaking = np.interp(t_s, [8, 8 + stopping_s], [rng.uniform(3, 30), 1])[:, None]
    rows = rng.uniform(-9, 9, 6) + shaking * rng.normal(0, [3] * 3 + [0.15] * 3, (2000, 6))
    assert first_stall(rows.round()) is None


@pytest.mark.parametrize("sent", [1, 2])
def test_a_stall_shows_within_half_a_second_even_if_each_reading_is_sent_twice(sent):
    rows = np.random.default_rng(0).normal(5, 1, (1000, 6)).repeat(sent, axis=0)
    rows[600:, 4] = 5.5
    assert 600 < first_stall(rows) < 650
