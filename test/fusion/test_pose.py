import numpy as np
import pytest
from support.troubles import blamed, errors, poses, yard
from support.worlds import S, error_m, estimator, parameters, readings, run, said, swept, weave

from kf_ros import Estimator, Reading
from kf_ros.core.rotation import wrap
from kf_ros.local_pose import LocalPose
from kf_ros.sim.drive import merged


@pytest.mark.parametrize("model", ["planar", "inertial"])
def test_absolute_pose_places_the_robot_at_once(model):
    drive, filter_ = weave(15), estimator(model, "imu wheels pose", pose={"mount_xyz": [0.5, 0, 0]})
    stream = list(merged([readings(drive, "imu wheels"), poses(drive, 0.05, arm_m=0.5)]))
    assert run(filter_, stream[:5]).yaw_rad == pytest.approx(2.0, abs=0.05)
    assert error_m(run(filter_, stream[5:]), drive) < 0.1


@pytest.mark.parametrize("seed", range(swept(1, 5)))
@pytest.mark.parametrize("model, controls", [("planar", "imu wheels"), ("inertial", "imu")])
def test_a_scanner_that_is_mounted_askew_is_corrected_and_named(model, controls, seed):
    drive = yard(40, seed, surge=0.3)
    filter_ = estimator(model, f"{controls} pose", ground_vehicle=model == "planar")
    stream = merged([readings(drive, controls), poses(drive, 0.02, askew=0.15)])
    assert errors(filter_, stream, drive, 25).mean() < 0.04  # the poses alone have 0.025 m
    assert abs(wrap(filter_.estimate(40 * S).yaw_rad - drive.yaw[-1])) < 0.03
    assert said(filter_, "pose", "heading_offset: -0.1") and blamed(filter_) == {"pose"}


def test_differential_pose_is_odometry_from_zero():
    drive, filter_ = weave(20, heading=0.0), estimator(sensors="pose", pose={"differential": True})
    estimate = run(filter_, poses(drive, 0.0, turn=1.0, offset=(50, 60)))
    assert error_m(estimate, drive) < 0.01 and not filter_.is_absolute


@pytest.mark.parametrize(
    "model, more", [("planar", "gps"), ("planar", "wheels gps"), ("inertial", "imu gps")]
)
def test_differential_pose_in_another_frame_bridges_an_outage(model, more):
    drive = weave(40)
    others = (r for r in readings(drive, more, 0.05) if r.sensor != "gps" or r.t_ns < 30 * S)
    filter_ = estimator(model, f"pose {more}", pose={"differential": True})
    assert error_m(run(filter_, merged([others, poses(drive, 0.001, 1.0, (50, 60))])), drive) < 0.7


def test_compass_gives_the_heading_before_any_motion():
    filter_ = estimator(imu={"use_orientation": True, "heading_offset": 0.5})
    estimate = run(
        filter_, [Reading.imu(k * S // 10, "imu", (0, 0, 9.8), (0, 0, 0), 3.0) for k in range(9)]
    )
    assert (
        estimate.yaw_rad == pytest.approx(wrap(3.5), abs=1e-6) and estimate.covariance[5, 5] < 0.02
    )


@pytest.mark.parametrize("model", ["planar", "inertial"])
def test_set_pose_moves_the_map_and_odom_never_jumps(model):
    drive, local = weave(20), LocalPose()
    filter_, track = Estimator(parameters(model), _odometry=True), []
    stream = sorted(readings(drive), key=lambda r: r.t_ns + 0.3 * S * (r.sensor == "gps"))
    for reading in stream:
        filter_.add(reading)
        if reading.sensor == "imu":
            if reading.t_ns == 10 * S:
                filter_.set_pose(10 * S, (100, -40, 1.0), np.diag([0.1, 0.2, 0.01]))
            estimate = filter_.estimate(reading.t_ns)
            track.append(local.follow(filter_.odom, estimate).xyz_m)
            if reading.t_ns == 10 * S:
                assert (*estimate.position_m[:2], estimate.yaw_rad) == pytest.approx(
                    (100, -40, 1), abs=0.3
                )
    steps = np.linalg.norm(np.diff(track, axis=0), axis=1)
    assert steps[50:].max() < 0.07
    assert steps[50:].sum() == pytest.approx(drive.speed[100:].sum() / 100, rel=0.03)


def test_a_pose_set_before_the_first_reading_is_kept():
    filter_ = estimator("inertial", "imu wheels")
    filter_.set_pose(-S, (5, 6, 1), np.eye(3) * 0.01)
    assert run(filter_, readings(weave(0.1), "imu wheels")).position_m[:2] == pytest.approx(
        (5, 6), abs=0.01
    )


def test_differential_speed_does_not_depend_on_the_order_of_arrival():
    stream = list(poses(weave(4), 0.001))
    first, second = (
        estimator("constant_velocity", "pose", pose={"differential": True}) for _ in range(2)
    )
    assert run(first, stream).position_m == run(second, stream[::-1]).position_m
