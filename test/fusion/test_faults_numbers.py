import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.worlds import (
    S,
    assert_same,
    assert_valid,
    estimator,
    readings,
    run,
    said,
    swept,
    weave,
)

from kf_ros import Reading

STREAM = readings(weave(8))
NOISE = {
    "imu": {"accel_noise": 0.05, "gyro_noise": 0.003},
    "wheels": {"speed_noise": 0.02, "turn_noise": 0.02},
    "gps": {"noise": 0.5},
}


def with_covariance(sensor, change):
    changed = [
        r._replace(covariance=tuple(change(list(r.covariance))))
        for r in STREAM
        if r.sensor == sensor
    ]
    return sorted(changed + [r for r in STREAM if r.sensor != sensor], key=lambda r: r.t_ns)


def setting(cells):
    return lambda covariance: [cells.get(i, value) for i, value in enumerate(covariance)]


@pytest.mark.parametrize("sensor", NOISE)
def test_zero_covariance_is_unknown_not_perfect(sensor):
    stream = with_covariance(sensor, lambda covariance: [0.0] * len(covariance))
    assert_same(run(estimator(**NOISE), stream), run(estimator(), STREAM))
    unconfigured = estimator()
    run(unconfigured, stream)
    warnings = unconfigured.warnings()
    assert warnings and all(f"sensors.{sensor}." in text for text in warnings)
    run(unconfigured, [r._replace(t_ns=r.t_ns + 9 * S) for r in stream])
    assert not any("no covariance" in text for text in unconfigured.warnings())


@pytest.mark.parametrize(
    "cells", [{1: 0.1}, {1: 9.0, 3: 9.0}, {0: -4.0}, {4: math.nan}, {0: 1.8e308}]
)
def test_bad_covariance_falls_back_on_the_parameter(cells):
    filter_ = estimator(**NOISE)
    assert_same(run(filter_, with_covariance("gps", setting(cells))), run(estimator(), STREAM))
    assert said(filter_, "gps", "covariance", "sensors.gps.noise")


@pytest.mark.parametrize("huge", [1e6, 1.8e308])
@pytest.mark.parametrize(
    "sensor, cells", [("wheels", (7, 14, 21, 28)), ("imu", (0, 4, 8, 9, 13)), ("gps", (8,))]
)
def test_huge_variance_on_unused_axes_has_no_effect(huge, sensor, cells):
    filter_ = estimator()
    assert_same(
        run(filter_, with_covariance(sensor, setting(dict.fromkeys(cells, huge)))),
        run(estimator(), STREAM),
    )
    assert not filter_.warnings()


def test_minus_one_skips_that_field_alone():
    assert_same(
        run(estimator(), with_covariance("imu", setting({0: -1}))), run(estimator(), STREAM)
    )
    no_gyro, filter_ = with_covariance("imu", setting({9: -1})), estimator()
    assert_same(run(filter_, no_gyro), run(estimator(), [r for r in STREAM if r.sensor != "imu"]))
    assert said(filter_, "imu", "gyro", "sensors.imu.use_covariance")
    overridden = estimator(imu={**NOISE["imu"], "use_covariance": False})
    assert_same(run(overridden, no_gyro), run(estimator(), STREAM))


@pytest.mark.parametrize("model", ["planar", "inertial"])
@pytest.mark.parametrize("bad", [math.nan, 1e300, *swept([], [math.inf, -math.inf])])
@pytest.mark.parametrize("sensor, index", [("imu", 5), ("wheels", 0), ("wheels", 5), ("gps", 1)])
def test_invalid_value_is_as_if_never_sent(model, bad, sensor, index):
    i = next(i for i, r in enumerate(STREAM) if r.sensor == sensor and r.t_ns >= 4 * S)
    values = tuple(bad if k == index else value for k, value in enumerate(STREAM[i].values))
    filter_ = estimator(model)
    spoiled = run(filter_, [*STREAM[:i], STREAM[i]._replace(values=values), *STREAM[i + 1 :]])
    assert_same(spoiled, run(estimator(model), STREAM[:i] + STREAM[i + 1 :]), 0)
    assert filter_.sensors[sensor].dropped == {"invalid": 1}


@pytest.mark.parametrize("quaternion", [(0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)])
def test_orientation_is_opt_in_and_checked(quaternion):
    stream = [
        r._replace(values=r.values[:6] + quaternion) if r.sensor == "imu" else r for r in STREAM
    ]
    opted_in, expected = estimator(imu={"use_orientation": True}), run(estimator(), STREAM)
    assert_same(run(estimator(), stream), expected)
    assert_same(run(opted_in, stream), expected)
    assert said(opted_in, "orientation", "sensors.imu.use_orientation")


NUMBER = st.one_of(
    st.floats(-3, 3), st.floats(-100, 100), st.floats(), st.sampled_from([0.0, -1.0, 1e6])
)
SHAPES = {"imu": (10, 27), "wheels": (6, 36), "gps": (6, 9), "uwb": (3, 1), "pose": (7, 36)}


@st.composite
def arbitrary_reading(draw):
    sensor, t_ns = draw(st.sampled_from(list(SHAPES))), draw(st.integers(0, 400)) * S // 50
    sane = {
        "imu": [0.1, 0.0, 9.8, 0.0, 0.0, 0.2, 0.0, 0.0, 0.6, 0.8],
        "wheels": [1.0, 0.0, 0.0, 0.0, 0.0, 0.2],
        "gps": [48.0 + draw(st.floats(0, 1e-3)), 11.0, 500.0, 0, None, None],
        "uwb": [draw(st.floats(0, 30)), 0.0, 0.0],
        "pose": [1.0, 2.0, 0.0, 0.0, 0.0, 0.0, 1.0],
    }[sensor]
    covariance = [0.0] * SHAPES[sensor][1]
    for cells in (sane, covariance):
        for index in draw(st.lists(st.integers(0, len(cells) - 1), max_size=3)):
            cells[index] = draw(NUMBER)
    return Reading(
        t_ns, sensor, tuple(sane), tuple(covariance), draw(st.sampled_from(["a", "b", "?"]))
    )


@pytest.mark.parametrize("model", ["rail", "point", "planar", "inertial", "constant_velocity"])
@settings(max_examples=swept(8, 60))
@given(stream=st.lists(arbitrary_reading(), min_size=10, max_size=60), differential=st.booleans())
def test_any_readings_in_any_order_give_a_valid_estimate(model, stream, differential):
    names = list(SHAPES)[model in ("point", "constant_velocity") :]
    more = {
        "uwb": {"beacons": {"a": [0, 0, 0], "b": [5, 0, 2]}},
        "pose": {"differential": differential},
    }
    more |= {"imu": {"use_orientation": True}} if "imu" in names else {}
    filter_, newest = estimator(model, " ".join(names), **more), 0
    for k, reading in enumerate(each for each in stream if each.sensor in names):
        filter_.add(reading)
        newest = max(newest, reading.t_ns)
        if not k % 5 and (estimate := filter_.estimate(newest)):
            assert np.isfinite(
                [*estimate.position_m, *estimate.orientation, *estimate.velocity_mps]
            ).all()
            assert_valid(estimate.covariance)
    assert not said(filter_, "broke down")


def test_nan_on_gyro_axes_that_are_not_used_has_no_effect():
    stream = [
        r._replace(values=(math.nan,) * 5 + r.values[5:]) if r.sensor == "imu" else r
        for r in STREAM
    ]
    assert_same(run(estimator(), stream), run(estimator(), STREAM))


def test_a_speed_marked_unmeasured_is_told():
    filter_ = estimator()
    run(filter_, with_covariance("wheels", setting({0: math.inf})))
    assert said(filter_, "no vx", "sensors.wheels.use_covariance")
