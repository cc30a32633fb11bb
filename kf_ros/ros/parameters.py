"""Declares the schema as ROS parameters, and lets the noise be set while running."""

from collections.abc import Callable, Iterable
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node

from kf_ros.config import Config, Settings, coerce
from kf_ros.errors import InputError
from kf_ros.ros.process import overrides


def read_config(node: Node) -> Config:
    given = overrides(node)
    if not any(key.startswith(("sensors.", "model")) for key in given):
        raise InputError(
            f"no parameters reached node '{node.get_fully_qualified_name()}'; pass --ros-args "
            "--params-file FILE, and begin FILE with '/**:' so that it fits any name and namespace"
        )
    return Config(given)


def declare(node: Node, groups: Iterable[Settings]) -> None:
    declarations = []
    for group in groups:
        for key, parameter in group.parameters.items():
            if key == "beacons.NAME":
                continue
            unit, value = f" [{parameter.unit}]" if parameter.unit else "", group.in_effect(key)
            descriptor = ParameterDescriptor(
                description=parameter.help + unit,
                additional_constraints=", ".join(parameter.choices),
                read_only=not parameter.live,
                dynamic_typing=parameter.live or value is None,  # 1 serves as well as 1.0
            )
            declarations.append((group.prefix + key, value, descriptor))
    node.declare_parameters("", declarations, ignore_override=True)


def allow_changes(node: Node, config: Config, apply: Callable[[Settings, str, Any], None]) -> None:
    live = {
        group.prefix + key: (group, key)
        for group in config.groups()
        for key, parameter in group.parameters.items()
        if parameter.live
    }

    def on_set(parameters: list[Any]) -> SetParametersResult:
        changes = []
        try:
            for parameter in parameters:
                if parameter.name not in live:
                    raise InputError(f"'{parameter.name}' is read-only; restart the node")
                group, key = live[parameter.name]
                value = coerce(parameter.name, group.parameters[key], parameter.value)
                changes.append((group, key, value))
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        for change in changes:
            apply(*change)
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)
