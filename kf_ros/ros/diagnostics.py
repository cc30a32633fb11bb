"""Tells how things stand, in the log and on /diagnostics."""

import math
import time

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from kf_ros.estimator import Estimator
from kf_ros.fusion.output.estimate import Estimate
from kf_ros.health import status as health
from kf_ros.health.readiness import Readiness
from kf_ros.ros.outputs import stamp
from kf_ros.sensors.base import BaseSensor

THROTTLE_S = 30.0
ACTIVE_S = 5.0  # a fault shows in the diagnostics for this long after it was last seen


class Diagnostics:
    def __init__(self, node: Node, estimator: Estimator) -> None:
        self._node, self._estimator = node, estimator
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._seen_s: dict[tuple[str, str], float] = {}
        self._logged_s: dict[tuple[str, str], float] = {}
        self._received: dict[str, int] = {}
        self._then_s, self._then_ns = time.monotonic(), 0
        self._waiting_for: str | None = None

    def log(self) -> None:
        now_s = time.monotonic()
        for key, notice in self._estimator.notices.take().items():
            self._seen_s[key] = now_s
            if now_s - self._logged_s.get(key, -math.inf) > THROTTLE_S:
                self._logged_s[key] = now_s
                self._node.get_logger().warning(str(notice))

    def publish(self, now_ns: int, estimate: Estimate | None, ready: Readiness) -> None:
        estimator, now_s = self._estimator, time.monotonic()
        waiting_for = health.waiting_for(estimator.filter)
        if waiting_for.split(",")[0] != self._waiting_for:
            self._waiting_for = waiting_for.split(",")[0]
            self._node.get_logger().info(
                f"waiting for {waiting_for}" if waiting_for else "initialised"
            )
        if self._publisher.get_subscription_count():
            elapsed_s = (now_ns - self._then_ns) * 1e-9
            span_s = elapsed_s if 0 < elapsed_s < 1e4 else now_s - self._then_s
            message = DiagnosticArray()
            message.header.stamp = stamp(now_ns)
            doubts = health.doubts(estimator.filter)
            message.status = [self._filter_status(waiting_for, estimate, ready)] + [
                self._sensor_status(sensor, now_ns, span_s, doubts[name])
                for name, sensor in estimator.sensors.items()
            ]
            self._publisher.publish(message)
        self._received = {name: sensor.received for name, sensor in estimator.sensors.items()}
        self._then_s, self._then_ns = now_s, now_ns

    def _status(self, source: str, fine: str, values: dict[str, object]) -> DiagnosticStatus:
        faults, notes = [], []
        for key, notice in self._estimator.notices.latest.items():
            if notice.source == source and notice.once:
                notes.append(notice.text)
            elif (
                notice.source == source
                and time.monotonic() - self._seen_s.get(key, math.inf) < ACTIVE_S
            ):
                faults.append(notice.text)
        return DiagnosticStatus(
            level=DiagnosticStatus.WARN if faults else DiagnosticStatus.OK,
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: {source}",
            message=" | ".join((faults or [fine]) + notes),
            hardware_id=source,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )

    def _filter_status(
        self, waiting_for: str, estimate: Estimate | None, ready: Readiness
    ) -> DiagnosticStatus:
        current, located = self._estimator.filter, bool(estimate and estimate.located)
        values: dict[str, object] = {"initialised": not waiting_for, "waiting for": waiting_for}
        values["localized"] = ready.localized
        if estimate and current.belief:
            values["position sigma (m)"] = f"{math.sqrt(estimate.covariance[:2, :2].trace()):.3g}"
            values["yaw sigma (rad)"] = f"{math.sqrt(estimate.covariance[5, 5]):.3g}"
            values["hypotheses"] = len(current.belief.bank)
        if self._estimator.datum:
            values["datum"] = "{:.8f}, {:.8f}, {:.2f}".format(*self._estimator.datum)
        for name, (means, sigmas, unit) in health.calibration(current).items():
            pairs = (f"{mean:.4g} ± {sigma:.2g}" for mean, sigma in zip(means, sigmas))
            values[f"{name} ({unit})"] = ", ".join(pairs)
        fine = f"waiting for {waiting_for}" if waiting_for else "initialised"
        status = self._status("filter", fine, values)
        if ready.lost:
            status.level, status.message = DiagnosticStatus.ERROR, f"lost: {ready.lost}"
        elif not located:
            status.level = DiagnosticStatus.WARN
        return status

    def _sensor_status(
        self, sensor: BaseSensor, now_ns: int, span_s: float, doubt: float
    ) -> DiagnosticStatus:
        tally, last_ns = health.tally(self._estimator.filter, sensor), sensor.last_ns
        reasons = {**sensor.dropped, "outlier": tally.refused}
        values = {
            "role": ", ".join(sensor.roles),
            "probability wrong": f"{doubt:.3f}",
            "rate (Hz)": f"{(sensor.received - self._received.get(sensor.name, 0)) / span_s:.1f}",
            "age (s)": "never heard" if last_ns is None else f"{(now_ns - last_ns) * 1e-9:.3f}",
            "received": sensor.received,
            "fused": tally.fused,
            "skipped": tally.skipped,
            "refused": sum(reasons.values()),
            **{f"refused: {reason}": count for reason, count in reasons.items() if count},
            "mean NIS": "none" if tally.mean_nis is None else f"{tally.mean_nis:.2f}",
        }
        return self._status(sensor.name, "ok" if sensor.received else "nothing heard yet", values)
