"""The estimator as a node. All the work happens in one timer callback."""

import gc
import time
from operator import attrgetter
from threading import Event, Lock, Thread
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rosgraph_msgs.msg import Clock as ClockMessage

from kf_ros.config import Settings
from kf_ros.entry import Stop
from kf_ros.estimator import Estimator
from kf_ros.feeds import feeds, timekeeper
from kf_ros.fusion.output.estimate import Estimate
from kf_ros.fusion.output.odometry import Pose
from kf_ros.health.readiness import Readiness
from kf_ros.readings import Reading
from kf_ros.ros import memory, parameters, process
from kf_ros.ros.diagnostics import Diagnostics
from kf_ros.ros.frames import Frames
from kf_ros.ros.inputs import Input
from kf_ros.ros.keeper import Keeper
from kf_ros.ros.localized import Localized
from kf_ros.ros.markers import Markers
from kf_ros.ros.outputs import Outputs
from kf_ros.ros.polling import Gate
from kf_ros.ros.services import Services

CHORE_S = 0.2
CHORES_PER_REPORT, CHORES_PER_TRIM = 5, 25
SILENT_S = 3.0
#: How long the first readings wait for their frames: if /tf_static is known to come, and if not.
STATIC_WAIT_S, FRAME_WAIT_S = 3.0, 1.0
CLOCK_JITTER_NS = 100_000_000  # a smaller step back is waited out


class EkfNode(LifecycleNode):
    def __init__(self) -> None:
        super().__init__("ekf_node")
        config = parameters.read_config(self)
        self.estimator = estimator = Estimator(config, _odometry=True)
        parameters.declare(self, config.groups())
        parameters.allow_changes(self, config, self._set_noise)
        self.uses_sim_time = bool(self.get_parameter("use_sim_time").value)
        self._lock = Lock()
        self._clock_queue = next(
            (s for s in self.subscriptions if s.msg_type is ClockMessage), None
        )
        self._frames = Frames(self, estimator)
        self._outputs = Outputs(self, estimator, self._frames)
        self._markers = Markers(self, estimator)
        self._diagnostics = Diagnostics(self, estimator)
        self._requests = Services(self, estimator, self._lock, self._now_ns)
        self._inputs = [
            Input(self, feed, estimator.sensors[feed.sensor]) for feed in feeds(estimator)
        ]
        self._timekeeper, self._keeper = timekeeper(estimator), Keeper(estimator)
        self._ready, self._localized = Readiness(), Localized(self)
        self._is_configured = self._is_active = False
        self._held: list[Reading] | None = []
        self._held_s = 0.0
        self._clock_ns = self._estimated_ns = self._chores = 0
        self._estimate: Estimate | None = None
        self._ticked_s = time.monotonic()
        self._heard = [(0, self._ticked_s)] * len(self._inputs)
        for each in self._inputs:
            roles = ", ".join(estimator.sensors[each.feed.sensor].roles)
            self.get_logger().info(
                f"{each.feed.sensor}: {each.feed.kind} on {each.topic} as {roles}"
            )

        self.gate, steady = Gate(is_open=True), Clock(clock_type=ClockType.STEADY_TIME)
        clock = self.get_clock() if self.uses_sim_time else steady
        self.tick_timer = self.create_timer(1 / config["frequency"], self._tick, self.gate, clock)
        self.chore_timer = self.create_timer(CHORE_S, self._chore, self.gate, steady)
        if config["autostart"]:
            self.trigger_configure()
            self.trigger_activate()

    def on_configure(self, state: Any) -> Any:
        """From now on it estimates. It publishes only while active."""
        with self._lock:
            self._start_over()
            if saved := self._keeper.restore():
                self._outputs.forget(saved.odom)
                self.get_logger().info(f"restored from {self.estimator.config['state_file']}")
            self._is_configured = True
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> Any:
        self._is_active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        self._is_active = False
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        with self._lock:
            self._keeper.save(self._estimate, self._outputs.local_pose.pose, is_last=True)
            self._diagnostics.log()
            self._is_configured = self._is_active = False
            self._estimate = None
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: Any) -> Any:
        return self.on_cleanup(state)

    def _now_ns(self) -> int:
        return max(self._timekeeper.now_ns(self.get_clock().now().nanoseconds), self._estimated_ns)

    def _set_noise(self, group: Settings, key: str, value: Any) -> None:
        with self._lock:
            group.set(key, value)
            for sensor in self.estimator.sensors.values():
                sensor.settings_changed()

    def _tick(self) -> None:
        """Empty the queues, predict and update in stamp order, and publish."""
        with self._lock:
            batches = [(each.stamped, each.take()) for each in self._inputs]
            if not self._is_configured:
                return
            clock_ns = self._read_clock()  # after the queues, so that no reading is from its future
            if clock_ns < self._clock_ns - CLOCK_JITTER_NS:
                self._clock_went_back((self._clock_ns - clock_ns) * 1e-9)
            waited_ns = max(clock_ns - self._clock_ns, 0) if self._estimated_ns else 0
            self._clock_ns, self._ticked_s = clock_ns, time.monotonic()
            if self._estimate is None:
                self._frames.read()

            admitted = self._admit(batches, clock_ns, waited_ns)
            if self._timekeeper.jumped:
                self._timekeeper.jumped = False
                self._start_over("the stamps jumped")
            for reading in admitted if self._held is None else self._released(admitted):
                self.estimator.add(reading)
            now_ns = self._timekeeper.now_ns(clock_ns)
            if now_ns > self._estimated_ns:
                self._estimated_ns, self._estimate = now_ns, self.estimator.estimate(now_ns)
                if self._estimate is not None:
                    halts = self._ready.lost and self.estimator.config["stop_tf_when_lost"]
                    self._outputs.publish(self._estimate, self._is_active, not halts)

    def _released(self, admitted: list[Reading]) -> list[Reading]:
        """A mounting that comes after its first readings would start the estimate over."""
        assert self._held is not None
        if not self._held:
            self._held_s = time.monotonic()
        held, sensors, coming = (
            self._held + admitted,
            self.estimator.sensors,
            self._frames.awaits_static,
        )
        wait_s = min(
            STATIC_WAIT_S if coming else FRAME_WAIT_S, self.estimator.config["history_length"] / 2
        )
        span_s = (held[-1].t_ns - held[0].t_ns) * 1e-9 if held else 0.0
        lacking = coming or any(
            sensors[name].lacks_mount(frame) for name, frame in {(r.sensor, r.frame) for r in held}
        )
        if not held or lacking and max(time.monotonic() - self._held_s, span_s) < wait_s:
            self._held = held
            return []
        self._held = None
        return held

    def _read_clock(self) -> int:
        if self._clock_queue is None:
            return time.time_ns()
        with self._clock_queue.handle:
            taken = self._clock_queue.handle.take_message(self._clock_queue.msg_type, False)
        if taken is not None:
            self._clock_queue.callback(taken[0])
        return int(self.get_clock().now().nanoseconds)

    def _admit(self, batches: list[Any], clock_ns: int, waited_ns: int) -> list[Any]:
        admit, admitted, stamped_readings = self._timekeeper.admit, [], []
        for stamped, batch in batches:
            for k, reading in enumerate(batch):
                if reading.t_ns:
                    stamped_readings.append(reading)
                else:  # spread over the time in which they came
                    arrival_ns = clock_ns - waited_ns * (len(batch) - 1 - k) // len(batch)
                    admitted += admit(reading, arrival_ns, 0, stamped)
        stamped_readings.sort(key=attrgetter("t_ns"))
        for reading in stamped_readings:
            admitted += admit(reading, clock_ns, waited_ns)
        return admitted

    def _clock_went_back(self, step_s: float) -> None:
        if self.uses_sim_time:
            self._timekeeper = timekeeper(self.estimator)
            return self._start_over("/clock went back")
        text = f"the system clock stepped back {step_s:.1f} s; let NTP or chrony slew it instead"
        self.estimator.notices.post("filter", "step", text)
        # A short step is waited out. After a long one, the robot is still where it was.
        if step_s > self.estimator.config["history_length"] / 2:
            self._timekeeper, self._estimate, self._estimated_ns = (
                timekeeper(self.estimator),
                None,
                0,
            )
            self.estimator.restart()

    def _start_over(self, cause: str = "") -> None:
        if self._estimate is not None:
            self.get_logger().warning(f"{cause}, as when a bag loops; starting over")
        elif cause:  # nothing is estimated yet, so what was restored stands
            self._estimated_ns = 0
            return self.estimator.rewind_clock()
        self.estimator.odom, self._estimate, self._estimated_ns = Pose(), None, 0
        self._ready = Readiness()
        self.estimator.reset()
        self._outputs.forget()
        self._markers.trace.forget()

    def _chore(self) -> None:
        """All that need not happen at each tick. It runs on wall time, even if /clock stops."""
        with self._lock:
            self._chores += 1
            reporting = not self._chores % CHORES_PER_REPORT
            self._frames.read()
            self._requests.offer_geodetic()
            self._outputs.count_listeners()
            for each in self._inputs:
                if not each.message_type:
                    each.discover()
            if self._is_configured:
                # Time that follows the stamps stops with them, which must not hide their silence.
                now_ns = max(self._estimated_ns, self._clock_ns + self._timekeeper.offset_ns)
                self._ready.look(
                    self.estimator.filter, self._estimate, now_ns, self.estimator.is_absolute
                )
                self._keeper.save(self._estimate, self._outputs.local_pose.pose)
            self._localized.tell(self._ready, self._is_active)
            if self._estimate is not None and self._is_active:
                frames = self._frames
                frame = frames.map if self.estimator.is_absolute else frames.odom
                self._markers.publish(self._estimate, frame)
            if reporting:
                self._check_wiring()
            self._diagnostics.log()
            if reporting:
                self._diagnostics.publish(self._now_ns(), self._estimate, self._ready)
            if not self._chores % CHORES_PER_TRIM:
                memory.give_back()

    def _check_wiring(self) -> None:
        now_s, post = time.monotonic(), self.estimator.notices.post
        if not self._is_configured:
            return
        if now_s - self._held_s > SILENT_S and self._held is None:
            self.estimator.tell_of_missing_frames(self._frames.tree)
        paused = self.uses_sim_time and now_s - self._ticked_s > SILENT_S
        if paused:
            text = "use_sim_time is set but /clock stands still, so nothing is published; "
            post("filter", "clock", f"{text}play the bag with --clock, or set use_sim_time: false")
        if self._timekeeper.followed:
            text = f"all stamps are {self._timekeeper.offset_ns / 1e9:+.1f} s from this node's "
            text += "clock, so time follows them; for a bag, set use_sim_time and play with --clock"
            post("filter", "followed", text, once=True)
            if self._clock_ns + self._timekeeper.offset_ns - self._estimated_ns > SILENT_S * 1e9:
                post("filter", "clock", "the stamps stand still, so nothing is published")
        for i, each in enumerate(self._inputs):
            count, since_s = self._heard[i]
            if each.heard != count:
                self._heard[i] = (each.heard, now_s)
                continue
            each.discover()
            if now_s - since_s > SILENT_S and not paused:
                each.explain_silence()


def main(stop: Stop) -> None:
    memory.keep_until_asked()
    node = EkfNode()
    gc.freeze()  # or each full collection walks all of ROS and NumPy
    if node.uses_sim_time:
        process.spin(node, stop)
    else:
        _spin_lightly(node, stop)
    node.on_cleanup(None)
    node.destroy_node()


def _spin_lightly(node: EkfNode, stop: Stop) -> None:
    """rclpy's executor rebuilds its wait set for every callback. So the timers are served here,
    and the executor sleeps in a thread of its own until someone calls a service."""
    node.gate.is_open = False
    executor, done = SingleThreadedExecutor(), Event()
    executor.add_node(node)

    def serve() -> None:
        while not done.is_set():
            process.spin_once(node, executor, None)

    thread = Thread(target=serve, daemon=True)
    thread.start()
    timers = (node.tick_timer, node.chore_timer)
    due_s = [time.monotonic() + each.time_until_next_call() * 1e-9 for each in timers]
    try:
        with timers[0].handle, timers[1].handle:
            while not stop.is_set:
                time.sleep(max(min(due_s) - time.monotonic(), 0.0))
                for k, timer in enumerate(timers):
                    if time.monotonic() >= due_s[k]:
                        timer.handle.call_timer()
                        wait_s = timer.handle.time_until_next_call() * 1e-9
                        due_s[k] = time.monotonic() + wait_s
                        timer.callback()
    finally:
        done.set()
        executor.create_task(lambda: None)  # ends the wait
        thread.join()
