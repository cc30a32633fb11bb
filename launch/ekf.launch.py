"""The node alone, for a real robot."""

from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import DeclareLaunchArgument, GroupAction, LogInfo, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription

NAV2_REMAPPINGS = [
    ("/tf", "tf"),
    ("/tf_static", "tf_static"),
    ("fromLL", "/fromLL"),
    ("toLL", "/toLL"),
]


def _nodes(context: Any) -> list[Any]:
    given = context.launch_configurations

    def is_set(name: str) -> bool:
        return bool(IfCondition(LaunchConfiguration(name)).evaluate(context))

    if not Path(given["params_file"]).is_file():
        raise FileNotFoundError(
            f"params_file {given['params_file']} does not exist; check the path"
        )
    # Left out when not given, so that the parameter file may set it.
    clock = [{"use_sim_time": is_set("use_sim_time")}] if given["use_sim_time"] else []
    common = {"namespace": given["namespace"], "output": "screen"}
    if is_set("nav2_remappings"):
        common["remappings"] = NAV2_REMAPPINGS
    parameters = [given["params_file"], *clock]
    actions = [Node(package="kf_ros", executable="ekf_node", parameters=parameters, **common)]
    if is_set("rviz"):
        try:
            get_package_share_directory("rviz2")
        except PackageNotFoundError:
            return [*actions, LogInfo(msg="rviz2 is not installed, so RViz is not started")]
        layout = ["-d", given["rviz_config"]]
        actions.append(
            Node(package="rviz2", executable="rviz2", arguments=layout, parameters=clock, **common)
        )
    return actions


def generate_launch_description() -> LaunchDescription:
    config = Path(get_package_share_directory("kf_ros"), "config")
    arguments = {
        "params_file": (str(config / "ekf.yaml"), "The node's parameter file."),
        "namespace": ("", "Of the node, and so of its topics."),
        "use_sim_time": ("", "true takes time from /clock. Empty leaves it to the file."),
        "nav2_remappings": (
            "false",
            "As Nav2 in a namespace: tf and tf_static in it, /fromLL not.",
        ),
        "rviz": ("false", "Start RViz."),
        "rviz_config": (str(config / "ekf.rviz"), "RViz's layout."),
    }
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    # In a group, so that no default reaches a launch file that is included after this one.
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=_nodes)])])
