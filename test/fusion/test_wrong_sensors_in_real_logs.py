"""Faults put into real logs, which are rougher than any simulation."""

import numpy as np
import pytest
from support.troubles import dead_left_encoder
from support.worlds import SHARED, S, half_swept, needs_shared, swept

from kf_ros import Estimator
from kf_ros.core.rotation import multiply
from kf_ros.offline.logs.opening import open_log
from kf_ros.offline.replay import replay
from kf_ros.offline.setup.proposal import propose

pytestmark = needs_shared


def spins(reading, first):
    return reading._replace(values=(reading.values[0] * 3, *reading.values[1:]))


def locks(reading, first):
    return reading._replace(values=(0.0, *reading.values[1:]))


def reverses(reading, first):
    return reading._replace(values=(-reading.values[0], *reading.values[1:]))


def loses_an_encoder(reading, first):
    dead_left_encoder(0.5)(values := list(reading.values))
    return reading._replace(values=tuple(values))


def freezes(reading, first):
    return reading._replace(values=first.values)


def loses_its_gyro(reading, first):
    return reading._replace(values=reading.values[:3] + first.values[3:])


def goes_blank(reading, first):
    return reading._replace(values=(0.0,) * 6 + reading.values[6:])


def hits_its_rails(reading, first):
    return reading._replace(values=(19.6,) * 3 + (4.36,) * 3 + reading.values[6:])


def is_shaken(reading, first):
    return reading._replace(
        values=(*reading.values[:2], reading.values[2] - 3, *reading.values[3:])
    )


def rolls_over(reading, first):
    made_up_radps = 1.0 * (reading.t_ns - first.t_ns < 2 * S)
    values = reading.values
    return reading._replace(values=(*values[:3], values[3] + made_up_radps, *values[4:]))


def faces_back(reading, first):
    if None in reading.values[6:] or not reading.values[6:]:
        return reading
    return reading._replace(
        values=(*reading.values[:6], *multiply((0, 0, 1, 0), reading.values[6:]))
    )


def is_reflected(reading, first):
    """About 2 m to the north and as much up, and restless."""
    latitude, longitude, altitude_m, *rest = reading.values
    pull_m = 2 + 0.5 * np.sin(2 * (reading.t_ns - first.t_ns) / S)
    return reading._replace(
        values=(latitude + pull_m / 111e3, longitude, altitude_m + pull_m, *rest)
    )


def is_reflected_by_turns(reading, first):
    return reading if (reading.t_ns - first.t_ns) // (3 * S) % 2 else is_reflected(reading, first)


def track(log, config, kind=None, fault=None, span_s=(0, 0)):
    """Positions from the fault's start until 10 s after its end, and the warnings' subjects."""
    filter_ = Estimator(config)

    def readings():
        start_ns, firsts = None, {}
        for reading in log.readings(filter_):
            start_ns = reading.t_ns if start_ns is None else start_ns
            t_s = (reading.t_ns - start_ns) / S
            if t_s > span_s[1] + 10:
                return
            if config.sensors[reading.sensor]["type"] == kind and span_s[0] <= t_s < span_s[1]:
                reading = fault(reading, firsts.setdefault(reading.frame, reading))
            yield reading

    rows = [each.position_m for each in replay(filter_, readings(), 2.0, False)]
    told = filter_.notices.latest
    blamed = {(config.sensors[s]["type"], what) for s, what in told if s in config.sensors}
    return np.array(rows[-2 * (span_s[1] + 10 - span_s[0]) :]), blamed


@pytest.mark.parametrize(
    "name, kind, fault, span_s, limit_m",
    [
        ("range_labyrinth", "twist", spins, (100, 108), 0.3),
        ("car_comma2k19", "gnss", freezes, (20, 40), 1.0),
        ("hand_rtkexplorer_walk", "gnss", is_reflected, (40, 46), 0.7),
        ("hand_rtkexplorer_walk", "gnss", is_reflected_by_turns, (40, 61), 1.0),
        ("car_rtkexplorer", "imu", freezes, (150, 153), 0.5),
        ("wheeled_nclt_20121116", "imu", faces_back, (150, 260), 2.0),
        ("wheeled_nclt_20130110", "twist", goes_blank, (200, 320), 8.0),
        ("wheeled_nclt_20130110", "twist", reverses, (200, 320), 10.0),
        *swept(
            [],
            [
                ("hand_rtkexplorer_walk", "imu", freezes, (0, 60), 0.5),
                ("hand_rtkexplorer_walk", "imu", rolls_over, (40, 45), 0.5),
                ("range_plaza2", "twist", goes_blank, (164, 224), 2.0),
                ("range_plaza2", "twist", locks, (150, 156), 3.0),
                ("hand_rtkexplorer_walk", "imu", is_shaken, (40, 60), 1.0),
                ("hand_rtkexplorer_walk", "imu", hits_its_rails, (40, 42), 0.5),
                ("car_rtkexplorer", "imu", goes_blank, (150, 153), 0.5),
                ("hand_isas_walk1", "imu", loses_its_gyro, (22, 32), 0.2),
                ("hand_rtkexplorer_walk", "gnss", is_reflected, (37, 43), 0.7),
                ("range_plaza2", "twist", spins, (100, 108), 3.0),
                ("range_plaza2", "range", freezes, (100, 120), 0.5),
                ("drone_ansfl", "gnss", is_reflected, (30, 36), 0.7),
                ("drone_ansfl", "gnss", is_reflected_by_turns, (30, 51), 1.0),
                ("car_rtkexplorer", "gnss", is_reflected_by_turns, (100, 121), 1.0),
                ("car_comma2k19", "twist", locks, (30, 36), 3.0),
                ("drone_ansfl", "imu", freezes, (25, 27), 0.5),
                ("drone_ansfl", "imu", hits_its_rails, (25, 27), 0.5),
                ("car_rtkexplorer", "imu", hits_its_rails, (150, 153), 0.5),
                ("car_tokyo", "twist", goes_blank, (0, 200), 2.0),
                ("car_comma2k19", "twist", goes_blank, (0, 30), 6.0),  # it starts at speed
                ("drone_ansfl", "imu", is_shaken, (25, 45), 0.5),
                ("drone_ansfl", "imu", rolls_over, (25, 30), 1.0),
            ],
        ),
    ],
)
def test_the_track_stays_by_the_healthy_one_and_the_sensor_is_named(
    name, kind, fault, span_s, limit_m
):
    log = open_log(SHARED / "logs" / name)
    config = log.completed(propose(log, False).config())
    healthy, anyway = track(log, config, span_s=span_s)
    faulty, blamed = track(log, config, kind, fault, span_s)
    assert np.sqrt(np.mean(np.sum((faulty - healthy) ** 2, axis=1))) < limit_m
    assert kind in dict(blamed - anyway)


def test_a_gyro_that_is_read_once_a_second_is_not_called_dead_when_an_encoder_is():
    log = open_log(SHARED / "logs" / "wheeled_nclt_20121116")
    config = log.completed(propose(log, False).config())
    _, blamed = track(log, config, "twist", loses_an_encoder, (260, 380))
    assert ("twist", "refused wz") in blamed and ("imu", "zero") not in blamed


def test_with_no_fixes_a_skid_steer_on_grass_does_not_spoil_its_gyro():
    log = open_log(SHARED / "bags" / "ros1_jackal")
    filter_ = Estimator(propose(log, False).config())
    stream = list(log.readings(filter_))
    turned_rad = sum(each.values[5] for each in stream if each.sensor == "imu") / 50
    *_, last = replay(filter_, stream, 1.0)
    assert np.cos(last.yaw_rad - turned_rad) > np.cos(0.4)
    assert all(source != "imu" for source, _ in filter_.notices.latest)


@pytest.mark.parametrize("factor", half_swept([1.0, 2.0, 3.6]))
def test_a_strapdown_on_a_motorway_is_no_worse_for_its_wheels(factor):
    def misreads(reading, first):
        return reading._replace(values=(reading.values[0] * factor, *reading.values[1:]))

    log = open_log(SHARED / "logs" / "car_comma2k19")
    config = log.completed(propose(log, False).config())
    planar, _ = track(log, config, span_s=(15, 40))
    strapdown = config.changed({"model": "inertial"})
    found, _ = track(log, strapdown, "twist", misreads, (0, 40))
    assert np.hypot(*(found[-len(planar) :] - planar)[:, :2].T).max() < 1.5
