"""Starts and stops ROS for a node's process."""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from kf_ros.config import read_yaml, require_sections
from kf_ros.entry import Stop
from kf_ros.errors import InputError


def run(main: Callable[[Stop], None], stop: Stop) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        arguments = list(sys.argv)
        for i, flag in enumerate(arguments[:-1]):
            if flag == "--params-file":
                arguments[i + 1] = _readable_by_ros(
                    Path(arguments[i + 1]), Path(scratch, f"{i}.yaml")
                )
        try:
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        except Exception as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"ROS refuses the arguments or the parameter file: {cause}") from None
    try:
        main(stop)
    finally:
        rclpy.try_shutdown()


def _readable_by_ros(path: Path, copy: Path) -> str:
    """ROS's parser refuses [0, 0.5, 1] and anchors, and explains little: so YAML is read here."""
    import yaml

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(inner) for key, inner in value.items() if inner != {}}
        if isinstance(value, list):
            mixed = len({type(item) for item in value}) > 1
            try:
                return [float(item) for item in value] if mixed else list(value)
            except (TypeError, ValueError):
                return [str(item) for item in value]
        return "" if value is None else value

    document = read_yaml(path)
    require_sections(document, path)
    copy.write_text(yaml.safe_dump(plain(document), allow_unicode=True, sort_keys=False), "utf-8")
    return str(copy)


def overrides(node: Node) -> dict[str, Any]:
    """The parameters that reached the node, declared or not."""
    return {name: parameter.value for name, parameter in node._parameter_overrides.items()}


def spin(node: Node, stop: Stop) -> None:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while not stop.is_set:
        spin_once(node, executor, 0.1)


def spin_once(node: Node, executor: SingleThreadedExecutor, timeout_s: float | None) -> None:
    """rclpy lets the exception of any callback through, its own services' included."""
    try:
        executor.spin_once(timeout_sec=timeout_s)
    except Exception as error:
        node.get_logger().error(f"a callback failed: {error!r}", throttle_duration_sec=10.0)
