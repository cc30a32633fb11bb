"""The transforms of REP 105, out and in."""

from collections import deque
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from kf_ros import cdr, messages
from kf_ros.core import rotation as rot
from kf_ros.core.rigid import Rigid
from kf_ros.estimator import Estimator
from kf_ros.mounts import StaticTree, as_rigid
from kf_ros.ros.polling import Queue, interface

MOST_POSES = 500
QUEUE_DEPTH = 50  # /tf is only sampled: whatever matters on it is sent again and again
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
        self._node, self.tree, self._world = node, StaticTree(), (self.map, self.odom)
        self._static: list[Queue] = []
        self._dynamic: Queue | None = None
        self._publisher: Any = None
        self._sent: deque[bytes] = deque(maxlen=QUEUE_DEPTH)
        self._root, self._root_in_base = self.base, Rigid()
        self._follows_odom = self._sends_map and not self._sends_odom
        self._theirs: list[messages.Transform] = []
        self.forget()
        message_class = interface(messages.TF_MESSAGE)
        if message_class is None:
            node.get_logger().warning(
                "TF is off, as tf2_msgs is not installed; give mountings as mount_xyz and mount_rpy"
            )
            return
        # A latched subscription does not hear a volatile publisher, nor the other a past message.
        for durability in (DurabilityPolicy.TRANSIENT_LOCAL, DurabilityPolicy.VOLATILE):
            qos = QoSProfile(depth=100, durability=durability)
            if durability == DurabilityPolicy.VOLATILE:
                qos.reliability = ReliabilityPolicy.BEST_EFFORT
            self._static.append(Queue(node, message_class, "/tf_static", qos))
        if self._sends_odom or self._sends_map:
            self._publisher = node.create_publisher(message_class, "/tf", 100)
        self._tf_topic = node.resolve_topic_name("/tf")

    def _listen_to_others(self) -> None:
        """Only once there are any, as hearing its own transforms costs the node time."""
        own = self._publisher is not None
        if self._follows_odom or self._node.count_publishers(self._tf_topic) > own:
            qos = QoSProfile(depth=QUEUE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._dynamic = Queue(self._node, interface(messages.TF_MESSAGE), "/tf", qos)

    @property
    def awaits_static(self) -> bool:
        """Whether someone publishes /tf_static, and has not been heard yet."""
        topic = self._node.resolve_topic_name("/tf_static")
        return bool(self._static and not self.tree.frames and self._node.count_publishers(topic))

    def forget(self) -> None:
        self._own: deque[tuple[int, Rigid]] = deque(maxlen=MOST_POSES)
        self._theirs_from_own: tuple[int, Rigid] | None = None

    def _transforms(self, queue: Queue | None) -> list[messages.Transform]:
        found: list[messages.Transform] = []
        for data in queue.take() if queue else ():
            try:
                found += () if self._is_own(data) else messages.parse_transforms(data)
            except cdr.Malformed:
                self._estimator.notices.post("filter", "tf", "a TF message cannot be read")
        return found

    def _is_own(self, data: bytes) -> bool:
        return any(map(data.startswith, reversed(self._sent)))  # the middleware may pad it

    def read(self) -> None:
        """Take in the mountings, and notice other senders of this node's edges."""
        if self._static and self._dynamic is None:
            self._listen_to_others()
        static = [each for queue in self._static for each in self._transforms(queue)]
        dynamic = self._transforms(self._dynamic)
        self.tree.add(static)
        if self.tree.add_if_fixed(dynamic, self._world) or static:
            self._estimator.set_tree(self.tree)
            self._find_root()
        self._theirs = [each for each in dynamic if each.parent == self.odom] or self._theirs
        edges = {(each.parent, each.child) for each in dynamic}
        for parent, child in edges | {(self.tree.parent(c), c) for c in (self.odom, self._root)}:
            if self._sends_odom and parent and child in (self._root, self.base):
                if parent == self.odom or child == self._root:
                    self._name_rival(parent, child, "publish_odom_tf")
            elif self._sends_map and parent and child == self.odom and self._estimator.is_absolute:
                self._name_rival(parent, child, "publish_map_tf")

    def _find_root(self) -> None:
        self._root = self.tree.root(self.base, self._world)
        self._root_in_base = self._estimator.site.mounts[self._root]
        if self._sends_odom and self._root != self.base:
            text = (
                f"{self.base} has a parent already, so {self.odom} → {self._root} is "
                f"sent in place of {self.odom} → {self.base}"
            )
            self._estimator.notices.post("filter", "root", text, once=True)

    def _name_rival(self, parent: str, child: str, key: str) -> None:
        topics = map(self._node.resolve_topic_name, ("/tf", "/tf_static"))
        names = {
            each.node_name
            for topic in topics
            for each in self._node.get_publishers_info_by_topic(topic)
        }
        others = ", ".join(sorted(names - {self._node.get_name()})) or "a namesake of this node"
        text = f"another node also sends {parent} → {child} (transforms come from {others}); "
        self._estimator.notices.post("filter", key, f"{text}stop it, or set {key}: false")

    def in_odom(self, t_ns: int, own: Rigid) -> Rigid | None:
        """base_link in `odom`. If another node owns that edge: its last word, brought up to now."""
        if not (self._static and self._follows_odom):
            return own
        self.read()
        theirs, self._theirs = self._theirs, []
        self._own.append((t_ns, own))
        mounts = {**self._estimator.site.mounts, self.base: Rigid()}
        for transform in theirs:
            if transform.child in mounts:
                if pose := as_rigid(transform):
                    base = pose.then(mounts[transform.child].inverse())
                    self._theirs_from_own = (
                        t_ns,
                        base.then(self._own_at(transform.t_ns).inverse()),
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
            root = in_odom if self._root == self.base else in_odom.then(self._root_in_base)
            edges.append((t_ns, self.odom, self._root, (*root.xyz_m, *root.orientation)))
        if self._sends_map and in_map is not None:
            correction = in_map.then(in_odom.inverse())
            # It changes slowly, so it may be post-dated. The robot's own motion may not.
            numbers = (*correction.xyz_m, *correction.orientation)
            edges.append((t_ns + self._offset_ns, self.map, self.odom, numbers))
        if edges and self._publisher is not None:
            self._sent.append(data := cdr.transforms(edges))
            self._publisher.publish(data)
