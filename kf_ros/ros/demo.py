"""`kf_ros demo`: starts the real nodes, watches them over DDS, and draws the result."""

import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from tqdm import tqdm

from kf_ros.entry import node_command
from kf_ros.errors import InputError
from kf_ros.estimator import Estimator
from kf_ros.offline.report.figures import save_demo_picture
from kf_ros.offline.report.scoring import Track, compare
from kf_ros.sim.scenario import TRUTH, Scenario

WALL_S = 20.0


def run_demo(scenario: Scenario, seed: int, picture: Path) -> None:
    # Its own domain and loopback, so that a real robot on the network never hears this /clock.
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    free = [str(each) for each in range(50, 100) if str(each) != os.environ.get("ROS_DOMAIN_ID")]
    os.environ["ROS_DOMAIN_ID"] = free[os.getpid() % len(free)]
    docks = scenario.option.get("dock", False)
    duration_s = 200.0 if docks else scenario.demo_s
    player = {
        "scenario": scenario.name,
        "seed": seed,
        "duration": duration_s,
        "wait_for_truth": True,
    }
    player |= {
        "speed": min(duration_s / WALL_S, 5.0),
        "use_sim_time": True,
        **scenario.option.given,
    }
    with ExitStack() as stack:
        params_file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "ekf.yaml")
        params_file.write_text(scenario.config().as_yaml())
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.shutdown)
        nodes = [
            _start(stack, "ekf_node", {"use_sim_time": True}, "--params-file", str(params_file))
        ]
        nodes += [_start(stack, "dock_controller", {})] if docks else []
        estimates, truths, bias = _watch(
            nodes, lambda: _start(stack, "fake_sensors", player), duration_s
        )
    if len(estimates) < 2 or len(truths) < 2:
        raise InputError("no odometry arrived; check that DDS may use the loopback interface")

    t_s, rows = estimates[:, 0], estimates[:, 1:]
    track = Track(t_s - truths[0, 0], rows[:, :2], rows[:, 2:].reshape(-1, 2, 2))
    result = compare(track, truths[:, 0] - truths[0, 0], truths[:, 1:3])
    assert result is not None
    bias[:, 0] -= truths[0, 0]
    save_demo_picture(picture, scenario.name, result, Estimator(scenario.config()).beacons_m, bias)
    print(f"{scenario.name}: {result.after(duration_s / 5).summary()}, after the first fifth")


def _start(stack: ExitStack, name: str, parameters: dict[str, Any], *more: str) -> Any:
    settings = [part for key, value in parameters.items() for part in ("-p", f"{key}:={value}")]
    arguments = ["--ros-args", "--log-level", "error", *more, *settings]
    child = subprocess.Popen([*node_command(name), *arguments])

    def end() -> None:
        child.send_signal(signal.SIGTERM)
        try:
            child.wait(5)
        except subprocess.TimeoutExpired:
            child.kill()

    stack.callback(end)
    return child


def _watch(
    nodes: list[Any], start_player: Callable[[], Any], duration_s: float
) -> tuple[Any, Any, Any]:
    estimates: list[tuple[float, ...]] = []
    truths: list[tuple[float, ...]] = []

    def row(message: Any) -> tuple[float, ...]:
        t_s, point = (
            message.header.stamp.sec + message.header.stamp.nanosec / 1e9,
            message.pose.pose.position,
        )
        return t_s, point.x, point.y, *message.pose.covariance[[0, 1, 6, 7]]

    biases: list[tuple[float, ...]] = []

    def note_bias(report: Any) -> None:
        for pair in report.status[0].values:
            if ".accel_bias" in pair.key:
                mean, sigma = map(float, pair.value.split(",")[0].split("±"))
                biases.append(
                    (report.header.stamp.sec + report.header.stamp.nanosec / 1e9, mean, sigma)
                )

    node, executor = rclpy.create_node("demo"), SingleThreadedExecutor()
    node.create_subscription(
        Odometry, "odometry/filtered", lambda m: estimates.append(row(m)), 1000
    )
    node.create_subscription(Odometry, TRUTH, lambda m: truths.append(row(m)), 1000)
    node.create_subscription(DiagnosticArray, "/diagnostics", note_bias, 100)
    executor.add_node(node)
    deadline_s = time.monotonic() + 10
    while not node.count_publishers("odometry/filtered") and time.monotonic() < deadline_s:
        time.sleep(0.05)
    nodes = [*nodes, start_player()]
    layout = "{l_bar}{bar}| {n:.0f}/{total:.0f} s simulated"
    with tqdm(total=duration_s, bar_format=layout, mininterval=1.0) as bar:
        while all(each.poll() is None for each in nodes):
            executor.spin_once(timeout_sec=0.1)
            if truths:
                bar.update(min(truths[-1][0] - truths[0][0], duration_s) - bar.n)
    node.destroy_node()
    if any(each.poll() for each in nodes):
        raise InputError("a node stopped early; its message is above")
    return np.array(estimates), np.array(truths), np.reshape(biases, (-1, 3))
