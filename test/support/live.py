"""Real node processes on a DDS domain of their own, and a node to talk to them."""

import itertools
import os
import signal
import subprocess
import time

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from kf_ros.entry import node_command
from kf_ros.ros.outputs import stamp
from kf_ros.ros.polling import interface
from kf_ros.ros.wire import MESSAGE_CLASSES, to_message
from support.worlds import TYPES

TFMessage = interface("tf2_msgs/msg/TFMessage")
needs_tf = pytest.mark.skipif(TFMessage is None, reason="tf2_msgs is not installed")
BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_DOMAINS = itertools.cycle(range(1 + _WORKER % 8 * 6, 7 + _WORKER % 8 * 6))


def t_ns(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def xy(message):
    return np.array([message.pose.pose.position.x, message.pose.pose.position.y])


class Process:
    def __init__(self, command, domain, log, environment):
        self._log = log
        environment = {
            **os.environ,
            "ROS_DOMAIN_ID": str(domain),
            "ROS_LOG_DIR": str(log.parent),
            **environment,
        }
        with log.open("w") as out:
            self.child = subprocess.Popen(command, stdout=out, stderr=out, env=environment)

    @property
    def output(self):
        return self._log.read_text()

    def end(self, number=signal.SIGINT):
        self.child.send_signal(number)
        return self.child.wait(15)


class Live:
    def __init__(self, folder):
        self.folder, self.domain, self.processes = folder, next(_DOMAINS), []
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, domain_id=self.domain)
        self.node = rclpy.create_node("tester", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.publishers = {}

    def close(self):
        for process in self.processes:
            process.child.terminate()
        for process in self.processes:
            try:
                process.child.wait(10)
            except subprocess.TimeoutExpired:
                process.child.kill()
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self._context)
        for process in self.processes:
            print(process.output)
            assert "Traceback" not in process.output

    def start(self, name, parameters, *arguments, before="", environment=None):
        """`parameters` is a mapping or a whole file's text; `before` is Python to run first."""
        path = self.folder / f"{len(self.processes)}.yaml"
        is_text = isinstance(parameters, str)
        path.write_text(
            parameters if is_text else yaml.safe_dump({"/**": {"ros__parameters": parameters}})
        )
        *python, code = node_command(name)
        command = [*python, before + code, "--ros-args", "--params-file", str(path), *arguments]
        self.processes.append(
            Process(command, self.domain, path.with_suffix(".log"), environment or {})
        )
        return self.processes[-1]

    def listen(self, kind=Odometry, topic="odometry/filtered", qos=2000):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        self.until(lambda: self.node.count_publishers(topic))
        return heard

    def publisher(self, kind, topic, qos=1000):
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(publisher.get_subscription_count)
        return publisher

    def connect(self, sensors, qos=1000, prefix="", clock=False):
        for name in sensors.split():
            self.publishers[prefix + name] = self.publisher(
                MESSAGE_CLASSES[TYPES[name]], prefix + name, qos
            )
        if clock:
            self.publishers["clock"] = self.publisher(Clock, "/clock")
        self.spin(0.5)

    def send(self, reading, stamp_ns, prefix=""):
        self.publishers[prefix + reading.sensor].publish(
            to_message(TYPES[reading.sensor], reading, stamp_ns)
        )

    def play(self, stream, start_ns, speed=5.0, paced_by=()):
        """With /clock, if connected. Ends by moving it on a little.

        It waits while the last of the messages `paced_by` is behind, as on a busy machine.
        """
        clock, began, clock_ns = self.publishers.get("clock"), time.monotonic(), -1
        for reading in stream:
            self.spin(began + reading.t_ns / 1e9 / speed - time.monotonic())
            if clock and reading.t_ns > clock_ns:
                clock_ns = reading.t_ns
                clock.publish(Clock(clock=stamp(start_ns + clock_ns)))
            self.send(reading, start_ns + reading.t_ns)
            due_ns = start_ns + clock_ns - 50_000_000
            self.until(lambda due_ns=due_ns: not paced_by or t_ns(paced_by[-1]) >= due_ns)
        self.spin(0.5)
        if clock:
            clock.publish(Clock(clock=stamp(start_ns + clock_ns + 50_000_000)))
            self.spin(0.5)

    def spin(self, duration_s):
        end = time.monotonic() + duration_s
        while time.monotonic() < end:
            # A changed timeout sends rclpy back to its first subscription, and starves the others.
            self._executor.spin_once(timeout_sec=0.005)

    def until(self, condition, meanwhile=None, timeout_s=40):
        end = time.monotonic() + timeout_s
        while not condition():
            assert time.monotonic() < end, "timed out"
            if meanwhile:
                meanwhile()
            self.spin(0.02)

    def call(self, kind, name, **fields):
        client = self.node.create_client(kind, name)
        self.until(client.service_is_ready)
        self.spin(0.2)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()


@pytest.fixture
def live(tmp_path):
    harness = Live(tmp_path)
    yield harness
    harness.close()
