"""A multicopter with an IMU and UWB beacons. `--show-args` lists the arguments."""

from kf_ros.ros.launching import scenario_launch
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return scenario_launch("drone")
