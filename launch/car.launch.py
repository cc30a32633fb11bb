"""A car on a straight road. `--show-args` lists the arguments."""

from launch import LaunchDescription

from kf_ros.ros.launching import scenario_launch


def generate_launch_description() -> LaunchDescription:
    return scenario_launch("car")
