"""Drives the vacuum robot: `odometry/filtered` in, `cmd_vel` out."""

import numpy as np
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node

from kf_ros.entry import Stop
from kf_ros.ros import process
from kf_ros.sim.docking import PERIOD_S, DockingPilot


class DockController(Node):
    def __init__(self) -> None:
        super().__init__("dock_controller")
        self._pilot = DockingPilot()
        self._first_s: float | None = None
        self._next_s = 0.0
        self._publisher = self.create_publisher(Twist, "cmd_vel", 1)
        self.create_subscription(Odometry, "odometry/filtered", self._steer, 1)

    def _steer(self, estimate: Odometry) -> None:
        t_s = estimate.header.stamp.sec + estimate.header.stamp.nanosec * 1e-9
        point, covariance = (
            estimate.pose.pose.position,
            np.reshape(estimate.pose.covariance, (6, 6)),
        )
        if t_s < self._next_s or not np.isfinite([point.x, point.y, *covariance.flat]).all():
            return
        self._first_s, self._next_s = self._first_s or t_s, t_s + 0.99 * PERIOD_S
        command, phase = Twist(), self._pilot.phase
        command.linear.x, command.linear.y = self._pilot.command(
            t_s - self._first_s, np.array([point.x, point.y]), covariance[:2, :2]
        )
        self._publisher.publish(command)
        if self._pilot.phase != phase:
            self.get_logger().info(self._pilot.phase)


def main(stop: Stop) -> None:
    node = DockController()
    process.spin(node, stop)
    node.destroy_node()
