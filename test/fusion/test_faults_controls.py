import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.worlds import S, assert_same, error_m, estimator, ns, readings, run, said, weave

from kf_ros import Reading
from kf_ros.core.rigid import Rigid
from kf_ros.core.rotation import wrap
from kf_ros.messages import Transform
from kf_ros.mounts import StaticTree
from kf_ros.sim.drive import merged

MODELS = pytest.mark.parametrize("model", ["planar", "inertial"])
DRIVE = weave(20)
STREAM = readings(DRIVE)
TURNS = pytest.mark.parametrize("rpy", [(math.pi, 0, 0), (math.pi / 2, 0, 0.7)])


def with_imu(change, variance_scale=(1, 1), **fields):
    def changed(r):
        accel, gyro = change(np.array(r.values[:3]), np.array(r.values[3:6]))
        covariance = tuple(np.repeat([*variance_scale, 1], 9) * r.covariance)
        return r._replace(
            values=(*accel.tolist(), *gyro.tolist(), *r.values[6:]), covariance=covariance, **fields
        )

    return [changed(r) if r.sensor == "imu" else r for r in STREAM]


def turned(rpy, **fields):
    back = Rotation.from_euler("xyz", rpy).inv().as_matrix()
    return with_imu(lambda accel, gyro: (back @ accel, back @ gyro), **fields)


@MODELS
@TURNS
def test_mounted_imu_gives_the_upright_track(model, rpy):
    upright = run(estimator(model), STREAM)
    assert_same(run(estimator(model, imu={"mount_rpy": list(rpy)}), turned(rpy)), upright, 1e-6)
    tree, filter_, still = StaticTree(), estimator(model), (0.0, 0.0, 0.0)
    orientation = tuple(Rotation.from_euler("xyz", rpy).as_quat())
    tree.add(
        [
            Transform(0, "mast", "imu_link", still, orientation),
            Transform(0, "mast", "base_link", still, (0, 0, 0, 1)),
        ]
    )
    filter_.set_mounts(tree.mounts("/base_link"))
    # TF also says where it is, which is otherwise estimated.
    placed = estimator(model)
    placed.set_mounts({"imu_link": Rigid()})
    upright = run(placed, turned(still, frame="imu_link"))
    assert_same(run(filter_, turned(rpy, frame="/imu_link")), upright, 1e-6)


@MODELS
@TURNS
def test_unmounted_imu_is_told_about_gravity(model, rpy):
    filter_ = estimator(model)
    run(filter_, turned(rpy))
    assert said(filter_, "imu", "gravity points the wrong way", "sensors.imu.mount_rpy")


@pytest.mark.parametrize(
    "change, scale, remedy",
    [
        (lambda accel, gyro: (accel - (0, 0, 9.80665), gyro), 1, {"gravity_removed": True}),
        (lambda accel, gyro: (accel / 9.80665, gyro), 9.80665**-2, {"accel_unit": "g"}),
    ],
)
def test_missing_gravity_is_told_and_nothing_falls(change, scale, remedy):
    stream, filter_ = with_imu(change, (scale, 1)), estimator("inertial", "imu wheels")
    assert abs(run(filter_, [r for r in stream if r.sensor != "gps"]).position_m[2]) < 3
    assert said(filter_, f"sensors.imu.{next(iter(remedy))}")
    assert_same(
        run(estimator("inertial", imu=remedy), stream), run(estimator("inertial"), STREAM), 1e-6
    )


def test_gyro_in_degrees_is_told_and_the_wheels_stand_in():
    stream, filter_ = (
        with_imu(lambda accel, gyro: (accel, np.degrees(gyro)), (1, np.degrees(1) ** 2)),
        estimator(),
    )
    estimate, wheels = run(filter_, stream), [r for r in stream if r.sensor == "wheels"]
    assert estimate.rate_radps[2] == pytest.approx(wheels[-1].values[5], abs=0.03)
    assert error_m(estimate, DRIVE) < 1.5
    assert filter_.state(20 * S)["imu.gyro_scale"].mean < 1  # it is not rescaled
    assert said(filter_, "degrees per second", "sensors.imu.gyro_unit")
    assert_same(run(estimator(imu={"gyro_unit": "deg/s"}), stream), run(estimator(), STREAM), 1e-6)


@MODELS
def test_controls_that_stop_are_held_briefly(model):
    filter_ = estimator(model)
    last = run(filter_, STREAM)
    soon, later, latest = (filter_.estimate(ns(t)) for t in (20.3, 25, 30))
    assert math.dist(soon.position_m, last.position_m) == pytest.approx(0.6, abs=0.1)
    assert math.dist(latest.position_m, last.position_m) < 3
    assert latest.yaw_rad == pytest.approx(later.yaw_rad, abs=1e-3)
    assert latest.covariance[0, 0] > 2 * later.covariance[0, 0] > 10 * last.covariance[0, 0]
    assert said(filter_, "imu", "silent", "sensor_timeout")


@MODELS
@pytest.mark.parametrize("stopped", ["imu", "wheels"])
def test_one_of_gyro_and_wheels_carries_on(model, stopped):
    stream = [r for r in STREAM if r.t_ns < 14 * S or r.sensor not in (stopped, "gps")]
    assert abs(DRIVE.yaw[-1] - DRIVE.yaw[1400]) > 0.7
    assert abs(wrap(run(estimator(model), stream).yaw_rad - DRIVE.yaw[-1])) < 0.2


def test_perfect_wheels_go_sixty_metres():
    filter_ = estimator(sensors="wheels")
    estimate = run(
        filter_, (Reading.twist(k * S // 10, "wheels", 1.0, 0.0, 0.0) for k in range(601))
    )
    assert estimate.position_m == pytest.approx((60, 0, 0), abs=1e-9) and not filter_.is_absolute


def test_a_reading_counts_once_however_it_is_split():
    wheels = {"speed_scale.sigma": 0, "adaptive": False}
    stream = [Reading.twist(k * S // 4, "wheels", k, 0.0, speed_sigma=0.1) for k in range(9)]
    useless = [
        Reading.pose(ns(t), "pose", (0, 0), sigma_m=300) for t in np.linspace(0.03, 1.99, 40)
    ]
    for more in ([], useless):
        filter_ = estimator(
            "point",
            "wheels pose",
            wheels=wheels,
            pose={"adaptive": False},
            initial={"position": {"sigma": 0}},
        )
        estimate = run(filter_, merged([stream, more]))
        assert estimate.position_m[0] == pytest.approx(sum(range(9)) / 4, abs=1e-3)
        assert estimate.covariance[0, 0] == pytest.approx(8 * (0.1 / 4) ** 2, rel=1e-4)


def test_calibration_is_found():
    drive = weave(90, speed=3.0)
    drive.speed += np.sin(drive.t_s)
    drive = type(drive)(drive.rng, 90, lambda t: drive.speed, lambda t: drive.yaw)
    fixes = (r._replace(t_ns=r.t_ns + ns(0.15)) for r in drive.gnss("gps", 5, 0.03))
    imu, wheels = (
        drive.imu("imu", 50, (0.05, 0.003), bias=[0] * 5 + [0.1]),
        drive.twist("wheels", 50, (0.02, 0.02), 1.06, -0.02),
    )
    filter_ = estimator(wheels={"timing": "sample"})
    estimate = run(filter_, merged([imu, wheels, fixes]), 90)
    found = {name: each.mean[0] for name, each in filter_.state(90 * S).items()}
    expected = {
        "imu.gyro_bias": 0.1,
        "wheels.speed_scale": 0.06,
        "wheels.turn_bias": -0.02,
        "gps.delay": 0.15,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.1)
    assert error_m(estimate, drive) < 0.1


def test_mounting_angles_are_estimated_and_a_stop_holds_still():
    drive = type(DRIVE)(
        np.random.default_rng(0),
        90,
        lambda t: 10 * np.sin(np.minimum(t / 60, 1) * np.pi) ** 2,
        lambda t: 1 + np.sin(np.minimum(t, 56) / 5),
    )
    back = Rotation.from_euler("xyz", (0, 0.08, -0.06)).as_matrix()
    drive.force, drive.rate = drive.force @ back.T, drive.rate @ back.T
    fixes = (r for r in drive.gnss("gps", 5, 0.05) if r.t_ns < 63 * S)
    filter_ = estimator("inertial", "imu gps")
    estimate = run(filter_, merged([drive.imu("imu", 100, (0.05, 0.003)), fixes]))
    assert filter_.state(90 * S)["mount"].mean == pytest.approx((0.08, -0.06), abs=0.01)
    assert error_m(estimate, drive) < 0.3  # after 27 s with no fix
