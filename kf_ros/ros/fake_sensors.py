"""Publishes a scenario's sensors and its truth, or a folder of CSV files."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from geometry_msgs.msg import Twist
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from rosgraph_msgs.msg import Clock

from kf_ros.config import Config, Settings
from kf_ros.entry import Stop
from kf_ros.errors import InputError
from kf_ros.offline.logs.playback import log_events
from kf_ros.readings import Reading
from kf_ros.ros import parameters, process
from kf_ros.ros.markers import Trace
from kf_ros.ros.outputs import stamp
from kf_ros.ros.polling import Queue
from kf_ros.ros.wire import MESSAGE_CLASSES, to_message
from kf_ros.sim.catalogue import PLAYER, SCENARIOS, make_scenario
from kf_ros.sim.faults import delivered
from kf_ros.sim.scenario import TRUTH
from kf_ros.sim.vacuum import Vacuum

SIM_START_NS = 1000 * 10**9  # a stamp of zero would mean "none"
CLOCK_NS = 10_000_000
CHORE_S = 0.2


class FakeSensors(Node):
    def __init__(self) -> None:
        super().__init__("fake_sensors")
        given = process.overrides(self)
        self._own_clock = bool(given.pop("use_sim_time", False))
        scenario_class = SCENARIOS.get(given.get("scenario", "car"))
        options = scenario_class.options if scenario_class and not given.get("log") else {}
        self._settings = settings = Settings("", {**PLAYER, **options})
        for key, value in given.items():
            settings.set(key, value)
        for key in ("dropouts", "outliers"):
            if settings[key] > 1:
                raise InputError(f"'{key}' is a share of the readings; give 0 to 1")
        parameters.declare(self, [settings])
        self._own_clock |= settings["speed"] != 1

        self._vacuum: Vacuum | None = None
        config = Config.load(settings["config"]) if settings["config"] else None
        if settings["log"]:
            config, self._events = log_events(Path(settings["log"]), config)
        else:
            chosen = {key: settings[key] for key in options}
            scenario = make_scenario(settings["scenario"], round(settings["seed"]), **chosen)
            config, self._events = (
                config or scenario.config(),
                scenario.events(settings["duration"]),
            )
            if isinstance(scenario, Vacuum) and chosen["dock"]:
                self._vacuum = scenario
                self._commands = Queue(self, Twist, "cmd_vel", QoSProfile(depth=1))
        self._kinds = {name: sensor["type"] for name, sensor in config.sensors.items()}
        self._sensors = {
            name: self.create_publisher(MESSAGE_CLASSES[kind], config.topic(name), 1000)
            for name, kind in self._kinds.items()
            if kind in MESSAGE_CLASSES
        }
        self._truth = self.create_publisher(MESSAGE_CLASSES["truth"], TRUTH, 100)
        self._trace = Trace(self, f"{TRUTH}/path")
        self._clock_out = self.create_publisher(Clock, "/clock", 10) if self._own_clock else None

    def play(self, stop: Stop) -> None:
        settings, executor = self._settings, SingleThreadedExecutor()
        executor.add_node(self)
        deadline_s = time.monotonic() + settings["wait"]
        awaited = [*self._sensors.values(), *[self._truth] * settings["wait_for_truth"]]
        while time.monotonic() < deadline_s and not stop.is_set:
            if all(publisher.get_subscription_count() for publisher in awaited):
                break
            executor.spin_once(timeout_sec=0.05)
        stop.wait(0.3)  # the subscribers learn of the match a little later

        chore_s = 0.0
        for reading, offset_ns in self._paced(stop):
            t_ns = reading.t_ns + offset_ns
            if reading.sensor in self._sensors:
                kind = self._kinds[reading.sensor]
                self._sensors[reading.sensor].publish(to_message(kind, reading, t_ns))
            elif reading.sensor == TRUTH:
                self._truth.publish(to_message("truth", reading, t_ns))
                for data in self._commands.take() if self._vacuum else ():
                    self._steer(deserialize_message(data, Twist).linear)
            if time.monotonic() > chore_s and (reading.sensor == TRUTH or settings["log"]):
                chore_s = time.monotonic() + CHORE_S
                executor.spin_once(timeout_sec=0)
                if reading.sensor == TRUTH:
                    self._trace.extend(t_ns, "map", reading.values[:3])
        if not stop.is_set:
            self.get_logger().info("finished")
            stop.wait(1.0)  # lets the last messages leave

    def _steer(self, linear: Any) -> None:
        if self._vacuum is not None and abs(linear.x) + abs(linear.y) < 100:
            self._vacuum.command_mps = (linear.x, linear.y)

    def _paced(self, stop: Stop) -> Iterator[tuple[Reading, int]]:
        """Each reading when it is due, and what to add to its stamp."""
        settings, first_ns = self._settings, None
        faults = (settings[key] for key in ("dropouts", "outliers", "latency"))
        for due_ns, reading in delivered(
            self._events, self._kinds, round(settings["seed"]), *faults
        ):
            if first_ns is None:
                first_ns, start_s, clock_ns = due_ns, time.monotonic(), due_ns - CLOCK_NS
                offset_ns = time.time_ns() - due_ns
                if self._own_clock:
                    offset_ns = (
                        0 if settings["log"] and due_ns >= 0 else SIM_START_NS - min(due_ns, 0)
                    )
            while True:
                next_ns = min(clock_ns + CLOCK_NS, due_ns) if self._own_clock else due_ns
                ahead_s = (
                    start_s + (next_ns - first_ns) * 1e-9 / settings["speed"] - time.monotonic()
                )
                if stop.is_set or (ahead_s > 0 and stop.wait(ahead_s)):
                    return
                if self._clock_out is None or next_ns < clock_ns + CLOCK_NS:
                    break
                clock_ns = next_ns
                self._clock_out.publish(Clock(clock=stamp(clock_ns + offset_ns)))
            yield reading, offset_ns
        if self._clock_out is not None and first_ns is not None:
            for _ in range(10):  # so that the last readings fall due, and a tick follows them
                clock_ns += CLOCK_NS
                stop.wait(0.02)
                self._clock_out.publish(Clock(clock=stamp(clock_ns + offset_ns)))


def main(stop: Stop) -> None:
    node = FakeSensors()
    node.play(stop)
    node.destroy_node()
