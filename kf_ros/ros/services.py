"""What people and Nav2 may ask of the node: a pose, a reset, and map coordinates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from std_srvs.srv import Empty

from kf_ros.core.arrays import Array, is_covariance
from kf_ros.core.rigid import Rigid
from kf_ros.core.rotation import rpy_from_quaternion
from kf_ros.estimator import Estimator
from kf_ros.ros.polling import interface
from kf_ros.sensors.compass import is_orientation

USUAL_VARIANCES = (0.25, 0.25, 0.07)  # about what RViz sends


class Services:
    """These run in the executor's thread, so each holds the node's lock."""

    def __init__(
        self, node: Node, estimator: Estimator, lock: Any, now_ns: Callable[[], int]
    ) -> None:
        self._node, self._estimator, self._lock, self._now_ns = node, estimator, lock, now_ns
        self._datum: Any = None
        self._geodetic: list[Any] = []
        self._geodetic_types = [
            interface(f"robot_localization/srv/{n}") for n in ("FromLL", "ToLL")
        ]
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._clicked, 1)
        node.create_subscription(PoseWithCovarianceStamped, "set_pose", self._set_pose, 1)
        node.create_service(Empty, "reset", self._reset)
        if set_pose := interface("robot_localization/srv/SetPose"):
            node.create_service(set_pose, "set_pose", self._set_pose_service)

    def offer_geodetic(self) -> None:
        """Nav2 waits for `fromLL` to appear, so it must not until it can answer."""
        self._datum = self._estimator.datum or self._datum  # a looped bag has none for a moment
        if self._datum and not self._geodetic and all(self._geodetic_types):
            self._geodetic = [
                self._node.create_service(self._geodetic_types[0], "fromLL", self._from_ll),
                self._node.create_service(self._geodetic_types[1], "toLL", self._to_ll),
            ]

    def _reset(self, request: Any, response: Any) -> Any:
        with self._lock:
            self._estimator.restart()
        self._node.get_logger().info("reset: the estimate starts over; odom and the datum stay")
        return response

    def _set_pose_service(self, request: Any, response: Any) -> Any:
        self._set_pose(request.pose)
        return response

    def _clicked(self, message: Any) -> None:
        if self._estimator.config["publish_map_tf"] or self._estimator.system.is_absolute:
            return self._set_pose(message)
        self._node.get_logger().info("initialpose is left to the node that sends map → odom")

    def _set_pose(self, message: Any) -> None:
        point, q = message.pose.pose.position, message.pose.pose.orientation
        given = Rigid((point.x, point.y, point.z), (q.x, q.y, q.z, q.w))
        frame, map_frame = message.header.frame_id.lstrip("/"), self._estimator.config["map_frame"]
        with self._lock:
            in_map = {**self._estimator.site.in_map, "": Rigid(), map_frame.lstrip("/"): Rigid()}
            if frame not in in_map:
                problem = (
                    f"it is in frame '{frame[:40]}'; give it in '{map_frame}' (RViz's Fixed Frame)"
                )
            elif not (math.hypot(*given.xyz_m) < 1e8 and is_orientation(given.orientation)):
                problem = "its position or orientation is not valid"
            else:
                flat = in_map[frame].turned_covariance(message.pose.covariance)
                return self._take_pose(in_map[frame].then(given), np.reshape(flat, (6, 6)))
            self._estimator.notices.post("filter", "set_pose", f"a pose was ignored: {problem}")

    def _take_pose(self, in_map: Rigid, full_covariance: Array) -> None:
        covariance = full_covariance[np.ix_([0, 1, 5], [0, 1, 5])]
        variances = covariance.diagonal()
        if not (is_covariance(covariance) and variances.min() > 0 and variances.max() < 1e12):
            covariance = np.diag(USUAL_VARIANCES)
        pose = (*in_map.xyz_m[:2], rpy_from_quaternion(in_map.orientation)[2])
        self._estimator.set_pose(self._now_ns(), pose, covariance)
        self._node.get_logger().info(
            "pose set to x {:.2f} m, y {:.2f} m, yaw {:.2f} rad".format(*pose)
        )

    def _from_ll(self, request: Any, response: Any) -> Any:
        place, point = request.ll_point, response.map_point
        point.x = point.y = point.z = math.nan
        if abs(place.latitude) <= 90 and abs(place.longitude) <= 360:
            # Waypoints often leave the altitude at zero, which must not move them sideways.
            point.x, point.y, up_m = map(float, self._datum.to_map(place.latitude, place.longitude))
            flat = len(self._estimator.system.model.position_indices) < 3
            point.z = 0.0 if flat else up_m + place.altitude - self._datum.altitude_m
        return response

    def _to_ll(self, request: Any, response: Any) -> Any:
        point, place = request.map_point, response.ll_point
        place.latitude = place.longitude = place.altitude = math.nan
        if math.hypot(point.x, point.y, point.z) < 1e7:
            found = self._estimator.to_geodetic(point.x, point.y, point.z, self._datum)
            place.latitude, place.longitude, place.altitude = map(float, found)
        return response
