"""Publishes an estimate: both odometries, the transforms and the filtered fix."""

from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix, NavSatStatus

from kf_ros.core.rigid import Rigid
from kf_ros.estimator import Estimator
from kf_ros.fusion.output.estimate import Estimate
from kf_ros.fusion.output.odometry import Pose
from kf_ros.local_pose import LocalPose
from kf_ros.odometry_message import odometry_bytes
from kf_ros.ros.frames import Frames


def stamp(t_ns: int) -> Time:
    return Time(sec=t_ns // 10**9, nanosec=t_ns % 10**9)


class Outputs:
    def __init__(self, node: Node, estimator: Estimator, frames: Frames) -> None:
        self._estimator, self._frames = estimator, frames
        self._filtered = node.create_publisher(Odometry, "odometry/filtered", 10)
        self._local = node.create_publisher(Odometry, "odometry/local", 10)
        self._fix = node.create_publisher(NavSatFix, "gps/filtered", 10)
        self.count_listeners()
        self.forget()

    def count_listeners(self) -> None:
        self._wants_local = self._local.get_subscription_count() > 0
        self._wants_fix = self._fix.get_subscription_count() > 0

    def forget(self, odom: Pose | None = None) -> None:
        self.local_pose = LocalPose(odom)
        self._frames.forget()

    def publish(self, estimate: Estimate, sends: bool, sends_tf: bool) -> None:
        estimator, frames, t_ns = self._estimator, self._frames, estimate.t_ns
        assert estimator.odom is not None
        # With no map, the estimate itself is the best dead reckoning, and is what a replay gives.
        absolute, local = estimator.is_absolute, self.local_pose
        x_m, y_m, z_m = estimate.position_m
        source = estimator.odom if absolute else Pose(x_m, y_m, z_m, estimate.yaw_rad)
        own = local.follow(local.target(source, (absolute, estimator.restarts)), estimate)
        in_odom = frames.in_odom(t_ns, own)
        if not sends:
            return
        if absolute:
            frame, pose = frames.map, Rigid(estimate.position_m, estimate.orientation)
        else:
            frame, pose = frames.odom, own
        self._filtered.publish(odometry_bytes(estimate, frame, frames.base, pose))
        if in_odom is not None:
            if sends_tf:
                frames.publish(t_ns, pose if absolute and estimate.located else None, in_odom)
            if self._wants_local:
                drift = self.local_pose.covariance(estimate) if absolute else None
                self._local.publish(
                    odometry_bytes(estimate, frames.odom, frames.base, in_odom, drift)
                )
        if self._wants_fix and estimator.datum and estimate.located and absolute:
            self._publish_fix(estimate)

    def _publish_fix(self, estimate: Estimate) -> None:
        fix = NavSatFix(position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN)
        fix.header.stamp, fix.header.frame_id = stamp(estimate.t_ns), self._frames.base
        fix.status.status = NavSatStatus.STATUS_FIX
        x_m, y_m, z_m = estimate.position_m
        fix.latitude, fix.longitude, fix.altitude = map(
            float, self._estimator.to_geodetic(x_m, y_m, z_m)
        )
        fix.position_covariance = estimate.covariance[:3, :3].ravel()
        self._fix.publish(fix)
