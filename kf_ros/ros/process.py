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

from kf_ros.entry import Stop
from kf_ros.errors import InputError
from kf_ros.parameter_file import AGAIN, flatten, read_yaml, require_sections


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
        if isinstance(value, list):
            mixed = len({type(item) for item in value}) > 1
            try:
                return [float(item) for item in value] if mixed else list(value)
            except (TypeError, ValueError):
                return [str(item) for item in value]
        return "" if value is None else value

    class Dumper(yaml.SafeDumper):
        def represent_text(self, text: str) -> Any:
            """In quotes, or ROS would take an axis called y for true."""
            return self.represent_scalar("tag:yaml.org,2002:str", text, '"')

    Dumper.add_representer(str, Dumper.represent_text)
    nodes: dict[str, Any] = {}
    for name, tree in require_sections(read_yaml(path), path).items():
        given = nodes.setdefault(AGAIN.sub("", name), {"ros__parameters": {}})["ros__parameters"]
        given.update({key: plain(value) for key, value in flatten(tree).items()})
    nodes = {name: each for name, each in nodes.items() if each["ros__parameters"]}
    copy.write_text(yaml.dump(nodes, None, Dumper, allow_unicode=True, sort_keys=False), "utf-8")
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
