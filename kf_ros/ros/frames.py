"""The transforms of REP 105, out and in."""

from collections import deque

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from kf_ros import cdr, messages
from kf_ros.core import rotation as rot
from kf_ros.core.rigid import Rigid
from kf_ros.estimator import Estimator
from kf_ros.mounts import StaticTree, as_rigid
from kf_ros.ros.polling import Queue, interface

MOST_POSES = 500
STALE_NS = 2_000_000_000


class Frames:
    def __init__(self, node: Node, estimator: Estimator) -> None:
        self._estimator, config = estimator, estimator.config
        self.map, self.odom, self.base = (
            config[f"{name}_frame"].lstrip("/") for name in ("map", "odom", "base_link")
        )
        self._offset_ns = round(config["transform_time_offset"] * 1e9)
        self._sends_odom = config["publish_tf"] and config["publish_odom_tf"]
        self._sends_map = config["publish_tf"] and config["publish_map_tf"]
        self._tree = StaticTree()
        self._static = self._dynamic = self._publisher = None
        self.forget()
        message_class = interface(messages.TF_MESSAGE)
        if message_class is None:
            node.get_logger().warning(
                "TF is off, as tf2_msgs is not installed; give mountings as mount_xyz and mount_rpy"
            )
            return
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._static = Queue(node, message_class, "/tf_static", latched)
        if self._sends_odom or self._sends_map:
            self._publisher = node.create_publisher(message_class, "/tf", 100)
        if self._sends_map and not self._sends_odom:
            qos = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._dynamic = Queue(node, message_class, "/tf", qos)

    def forget(self) -> None:
        self._own: deque[tuple[int, Rigid]] = deque(maxlen=MOST_POSES)
        self._theirs_from_own: tuple[int, Rigid] | None = None

    def _transforms(self, queue: Queue | None) -> list[messages.Transform]:
        found = []
        for data in queue.take() if queue else ():
            try:
                found += messages.parse_transforms(data)
            except cdr.Malformed:
                self._estimator.notices.post("filter", "tf", "a TF message cannot be read")
        return found

    def read_mounts(self) -> None:
        if transforms := self._transforms(self._static):
            self._tree.add(transforms)
            self._estimator.set_mounts(self._tree.mounts(self.base))

    def in_odom(self, t_ns: int, own: Rigid) -> Rigid | None:
        """base_link in `odom`. If another node owns that edge: its last word, brought up to now."""
        if self._dynamic is None:
            return own
        self._own.append((t_ns, own))
        mounts = {**self._estimator.site.mounts, self.base: Rigid()}
        for transform in self._transforms(self._dynamic):
            if transform.parent == self.odom and transform.child in mounts:
                if pose := as_rigid(transform):
                    theirs = pose.then(mounts[transform.child].inverse())
                    self._theirs_from_own = (
                        t_ns,
                        theirs.then(self._own_at(transform.t_ns).inverse()),
                    )
        if self._theirs_from_own is None or t_ns - self._theirs_from_own[0] > STALE_NS:
            text = f"no {self.odom} → {self.base} on /tf, which map → odom needs; start the node "
            if t_ns - self._own[0][0] > STALE_NS or len(self._own) == MOST_POSES:
                self._estimator.notices.post(
                    "filter", "tf", f"{text}that sends it, or set publish_odom_tf"
                )
        return self._theirs_from_own[1].then(own) if self._theirs_from_own else None

    def _own_at(self, t_ns: int) -> Rigid:
        later_ns, later = self._own[-1]
        for earlier_ns, earlier in reversed(self._own):
            if earlier_ns <= t_ns < later_ns:
                share, step = (
                    (t_ns - earlier_ns) / (later_ns - earlier_ns),
                    earlier.inverse().then(later),
                )
                turn = [share * value for value in rot.vector_from_quaternion(step.orientation)]
                move = [share * value for value in step.xyz_m]
                return earlier.then(Rigid(move, rot.quaternion_from_vector(turn)))
            if earlier_ns <= t_ns:
                break
            later_ns, later = earlier_ns, earlier
        return later

    def publish(self, t_ns: int, in_map: Rigid | None, in_odom: Rigid) -> None:
        edges = []
        if self._sends_odom:
            edges.append((self.odom, self.base, (*in_odom.xyz_m, *in_odom.orientation)))
        if self._sends_map and in_map is not None:
            correction = in_map.then(in_odom.inverse())
            edges.append((self.map, self.odom, (*correction.xyz_m, *correction.orientation)))
        if edges and self._publisher is not None:
            self._publisher.publish(cdr.transforms(t_ns + self._offset_ns, edges))
