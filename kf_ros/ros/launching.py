"""Builds a scenario's launch description; the files in `launch/` only name their scenario."""

import tempfile
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnShutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from kf_ros.config import coerce
from kf_ros.sim.catalogue import PLAYER, SCENARIOS, make_scenario
from launch import LaunchDescription

_PLAYED = ("seed", "speed", "duration", "dropouts", "outliers", "latency")


def scenario_launch(name: str) -> LaunchDescription:
    options = SCENARIOS[name].options
    arguments = {**options, **{key: PLAYER[key] for key in _PLAYED}}

    def start(context: Any) -> list[Any]:
        given = context.launch_configurations
        values = {
            key: coerce(key, each, yaml.safe_load(given[key])) for key, each in arguments.items()
        }
        config = make_scenario(name, **{key: values[key] for key in options}).config()
        folder = tempfile.TemporaryDirectory(prefix="kf_ros_")
        params_file = Path(folder.name, f"{name}.yaml")
        params_file.write_text(config.as_yaml())
        share, fast = Path(get_package_share_directory("kf_ros")), values["speed"] != 1
        common = {"package": "kf_ros", "namespace": given["namespace"], "output": "screen"}
        actions = [
            RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: folder.cleanup())),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(share / "launch" / "ekf.launch.py")),
                launch_arguments={
                    "params_file": str(params_file),
                    "use_sim_time": str(fast).lower(),
                    "rviz_config": str(share / "config" / f"{name}.rviz"),
                }.items(),
            ),
            Node(
                executable="fake_sensors",
                parameters=[{"scenario": name, **values}],
                on_exit=Shutdown(reason="the scenario is over"),
                **common,
            ),
        ]
        if values.get("dock"):
            actions.append(Node(executable="dock_controller", **common))
        return actions

    declared = [
        DeclareLaunchArgument(
            key,
            default_value=str(each.default).lower(),
            description=each.help + (f" [{each.unit}]" if each.unit else ""),
            choices=list(each.choices) or None,
        )
        for key, each in arguments.items()
    ]
    declared += [
        DeclareLaunchArgument("namespace", default_value="", description="Of every node."),
        DeclareLaunchArgument("rviz", default_value="true", description="Start RViz."),
    ]
    # In a group, so that no argument reaches a launch file that is included after this one.
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=start)])])
