"""What RViz shows beside the odometry. Nothing is built while nobody subscribes."""

import math
from collections import deque
from collections.abc import Iterable, Sequence

from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from kf_ros.core import bank
from kf_ros.estimator import Estimator
from kf_ros.fusion.output.estimate import Estimate
from kf_ros.fusion.output.odometry import pose_of
from kf_ros.ros.outputs import stamp
from kf_ros.sensors.gnss import Gnss
from kf_ros.sensors.range import Ranger

MOST_POSES = 500
MOST_RINGS = 32
RING_POINTS = 48
RING_AGE_NS = 3_000_000_000
BLUE, ORANGE, GREY, PURPLE = (0.1, 0.5, 1.0), (1.0, 0.6, 0.1), (0.7, 0.7, 0.7), (0.8, 0.3, 1.0)


def _point(xyz: Sequence[float]) -> Point:
    x, y, z = (*map(float, xyz), 0.0, 0.0)[:3]
    return Point(x=x, y=y, z=z)


def _colour(rgb: Sequence[float], alpha: float = 1.0) -> ColorRGBA:
    return ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=alpha)


class Trace:
    """A path of bounded length."""

    def __init__(self, node: Node, topic: str) -> None:
        self._publisher = node.create_publisher(Path, topic, 1)
        self._poses: deque[PoseStamped] = deque(maxlen=MOST_POSES)

    def forget(self) -> None:
        self._poses.clear()

    def extend(self, t_ns: int, frame: str, position_m: Sequence[float]) -> None:
        if not self._publisher.get_subscription_count():
            return self.forget()
        pose = PoseStamped(header=Header(stamp=stamp(t_ns), frame_id=frame))
        pose.pose.position = _point(position_m)
        self._poses.append(pose)
        self._publisher.publish(Path(header=pose.header, poses=list(self._poses)))


class Markers:
    def __init__(self, node: Node, estimator: Estimator) -> None:
        self._estimator = estimator
        self._publisher = node.create_publisher(MarkerArray, "markers", 1)
        self.trace = Trace(node, "path")

    def publish(self, estimate: Estimate, frame: str) -> None:
        if estimate.located:
            self.trace.extend(estimate.t_ns, frame, estimate.position_m)
        if not self._publisher.get_subscription_count():
            return
        self._header = Header(stamp=stamp(estimate.t_ns), frame_id=frame)
        sensors = self._estimator.sensors.values()
        rangers = [sensor for sensor in sensors if isinstance(sensor, Ranger)]
        fixes = [fix for sensor in sensors if isinstance(sensor, Gnss) for fix in sensor.latest]
        markers = [
            self._marker("beacons", Marker.CUBE_LIST, 0.4, BLUE, self._estimator.beacons_m),
            self._marker("fixes", Marker.SPHERE_LIST, 0.3, ORANGE, fixes),
            self._marker("rings", Marker.LINE_LIST, 0.03, GREY, _rings(rangers, estimate)),
            self._hypotheses(),
        ]
        self._publisher.publish(MarkerArray(markers=markers))

    def _marker(
        self,
        name: str,
        kind: int,
        size_m: float,
        rgb: Sequence[float],
        points: Iterable[Sequence[float]],
    ) -> Marker:
        marker = Marker(header=self._header, ns=name, type=kind, color=_colour(rgb))
        marker.points = [_point(point) for point in points]
        marker.action = Marker.ADD if marker.points else Marker.DELETE
        marker.scale.x = size_m
        marker.scale.y = marker.scale.z = 0.0 if kind == Marker.LINE_LIST else size_m
        return marker

    def _hypotheses(self) -> Marker:
        """A stroke for each, along its heading and as opaque as it is likely."""
        current, points, colours = self._estimator.filter, [], []
        if current.belief is not None:
            shares = bank.weights(current.belief.bank)
            for hypothesis, share in zip(current.belief.bank, shares / shares.max()):
                x_m, y_m, z_m, yaw = pose_of(current.system, hypothesis.x)
                points += [
                    (x_m, y_m, z_m),
                    (x_m + 0.6 * math.cos(yaw), y_m + 0.6 * math.sin(yaw), z_m),
                ]
                colours += [_colour(PURPLE, 0.2 + 0.8 * float(share))] * 2
        marker = self._marker("hypotheses", Marker.LINE_LIST, 0.12, PURPLE, points)
        marker.colors = colours
        return marker


def _rings(rangers: list[Ranger], estimate: Estimate) -> list[tuple[float, float, float]]:
    """Where each fresh range cuts the robot's height, as pairs of points."""
    z_m, points = estimate.position_m[2], []
    fresh = [
        (list(ranger.beacons.values())[source], range_m)
        for ranger in rangers
        for source, (t_ns, range_m) in ranger.latest.items()
        if estimate.t_ns - t_ns < RING_AGE_NS
    ]
    for (x_m, y_m, height_m), range_m in fresh[:MOST_RINGS]:
        radius_m = math.sqrt(max(range_m**2 - (height_m - z_m) ** 2, 0.0))
        for k in range(2 * RING_POINTS):
            angle = math.tau * ((k + 1) // 2) / RING_POINTS
            points.append((x_m + radius_m * math.cos(angle), y_m + radius_m * math.sin(angle), z_m))
    return points
