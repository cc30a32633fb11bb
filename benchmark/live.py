"""The node's CPU, memory and output age under load, with TF on. Linux only.

CPU is also given as a ratio to a plain rclpy node that only receives the same topics and publishes
an empty Odometry, because that carries from one machine to another.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.setdefault("ROS_DOMAIN_ID", "78")

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy

from kf_ros import Config
from kf_ros.cdr import Cursor
from kf_ros.entry import node_command
from kf_ros.ros.polling import Queue
from kf_ros.ros.wire import MESSAGE_CLASSES, to_message
from kf_ros.sim.drive import Drive, merged

KINDS = ("imu", "twist", "gnss")
QOS = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)


def be_plain() -> None:
    node = rclpy.create_node("plain")
    for kind in KINDS:
        node.create_subscription(MESSAGE_CLASSES[kind], kind, lambda _: None, QOS)
    publisher, empty = node.create_publisher(Odometry, "odometry/filtered", 10), Odometry()
    node.create_timer(0.02, lambda: publisher.publish(empty))
    rclpy.spin(node)


def used(pid: int) -> tuple[float, float]:
    """CPU seconds so far, and resident megabytes."""
    stat = Path(f"/proc/{pid}/stat").read_text().split(")")[-1].split()
    cpu_s = sum(map(int, stat[11:13])) / os.sysconf("SC_CLK_TCK")
    return cpu_s, int(stat[21]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def load(command: list[str], imu_hz: int, duration_s: int) -> list[float]:
    """CPU share, memory, 99th percentile of the age, seconds to the first output, messages lost."""
    drive = Drive(
        np.random.default_rng(0), duration_s, lambda t: 4 * np.tanh(t / 3), np.cos, rate_hz=1000
    )
    stream = merged(
        [
            drive.imu("imu", imu_hz, (0.05, 0.005)),
            drive.twist("twist", 50, (0.02, 0.02)),
            drive.gnss("gnss", 1, 0.5),
        ]
    )
    messages = [(each.t_ns, each.sensor, to_message(each.sensor, each, 0)) for each in stream]
    node, ages_s = rclpy.create_node("load"), []
    publishers = {kind: node.create_publisher(MESSAGE_CLASSES[kind], kind, QOS) for kind in KINDS}
    outputs, started_s = (
        Queue(node, Odometry, "odometry/filtered", QoSProfile(depth=100)),
        time.time(),
    )
    child = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        while not outputs.take() and time.time() < started_s + 20:
            publishers["imu"].publish(
                to_message("imu", next(drive.imu("imu", 1, (0.05, 0.005))), time.time_ns())
            )
            time.sleep(0.02)
        first_s = time.time() - started_s
        time.sleep(1.0)
        before, (cpu_s, _), begin_ns = received(node), used(child.pid), time.time_ns()
        for t_ns, kind, message in messages:
            time.sleep(max(begin_ns + t_ns - time.time_ns(), 0) / 1e9)
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(begin_ns + t_ns, 10**9)
            publishers[kind].publish(message)
            ages_s += [time.time() - Cursor(data).header()[0] / 1e9 for data in outputs.take()]
        end_cpu_s, memory_mb = used(child.pid)
        lost = len(messages) - (received(node) - before)
    finally:
        child.terminate()
        child.wait()
        node.destroy_node()
    age_ms = 1e3 * np.percentile(ages_s[len(ages_s) // 2 :], 99)
    return [(end_cpu_s - cpu_s) / duration_s, memory_mb, age_ms, first_s, lost]


def received(node: rclpy.node.Node) -> int:
    """How many messages the node says it has had."""
    reports: list[DiagnosticArray] = []
    subscription = node.create_subscription(DiagnosticArray, "/diagnostics", reports.append, 1)
    while node.count_publishers("/diagnostics") and len(reports) < 2:
        rclpy.spin_once(node, timeout_sec=0.1)
    node.destroy_subscription(subscription)
    pairs = [pair for report in reports[-1:] for status in report.status for pair in status.values]
    return sum(int(pair.value) for pair in pairs if pair.key == "received")


def main() -> None:
    print(
        "| model | IMU | CPU | ratio | memory | age, p99 | first output | lost |\n"
        + "|---" * 8
        + "|"
    )
    for imu_hz in (100, 1000):
        plain = np.median(
            [load([sys.executable, __file__, "plain"], imu_hz, 5)[0] for _ in range(3)]
        )
        for model in ("planar", "inertial"):
            with tempfile.NamedTemporaryFile("w") as file:
                sensors = {kind: {"type": kind} for kind in KINDS}
                print(Config({"model": model, "sensors": sensors}).as_yaml(), file=file, flush=True)
                command = [*node_command("ekf_node"), "--ros-args", "--params-file", file.name]
                runs = [load(command, imu_hz, 20) for _ in range(3)]
            cpu, memory_mb, age_ms, first_s, _ = np.median(runs, axis=0)
            cells = f"{cpu:.0%} | {cpu / plain:.2f} | {memory_mb:.0f} MB"
            cells += f" | {age_ms:.0f} ms | {first_s:.1f} s"
            print(
                f"| `{model}` | {imu_hz} Hz | {cells} | {max(run[4] for run in runs)} |", flush=True
            )


if __name__ == "__main__":
    rclpy.init()
    try:
        be_plain() if sys.argv[1:] == ["plain"] else main()
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
