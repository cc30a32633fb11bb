"""Needs launch_testing and an installed kf_ros, as under `colcon test`."""

import os
import time
import unittest

import numpy as np
import pytest

pytest.importorskip("launch_testing", reason="launch_testing is not installed")

import launch_testing
import launch_testing.actions
import launch_testing.asserts
import rclpy
from ament_index_python.packages import get_package_share_directory
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from nav_msgs.msg import Odometry

from launch import LaunchDescription


@pytest.mark.launch_test
@launch_testing.parametrize("scenario, limit_m", [("car", 2.0), ("vacuum", 0.8)])
def generate_test_description(scenario, limit_m):
    os.environ["ROS_DOMAIN_ID"] = str(215 + os.getpid() % 17)  # apart from the other tests'
    path = f"{get_package_share_directory('kf_ros')}/launch/{scenario}.launch.py"
    arguments = {"rviz": "false", "speed": "2", "radar": "true"}.items()
    included = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(path), launch_arguments=arguments
    )
    return LaunchDescription([included, launch_testing.actions.ReadyToTest()])


class TestRunning(unittest.TestCase):
    def test_odometry_follows_the_truth(self, limit_m):
        rclpy.init(args=[])
        self.addCleanup(rclpy.shutdown)
        node, rows = rclpy.create_node("tester"), {"odometry/filtered": [], "ground_truth": []}
        for topic, heard in rows.items():

            def hear(message, heard=heard):
                stamp, point = message.header.stamp, message.pose.pose.position
                heard.append((stamp.sec + stamp.nanosec / 1e9, point.x, point.y))

            node.create_subscription(Odometry, topic, hear, 1000)
        deadline = time.monotonic() + 60
        while not all(heard and heard[-1][0] > 1016 for heard in rows.values()):
            self.assertLess(time.monotonic(), deadline)
            rclpy.spin_once(node, timeout_sec=0.1)
        estimates, truths = map(np.array, rows.values())
        t_s, *estimate = estimates[estimates[:, 0] < 1016][-1]
        true = [np.interp(t_s, truths[:, 0], axis) for axis in truths[:, 1:].T]
        self.assertLess(np.hypot(*np.subtract(estimate, true)), limit_m)


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_process_exits_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
