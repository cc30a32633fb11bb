"""The `localized` topic, and its lines in the log."""

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool

from kf_ros.health.readiness import Readiness


class Localized:
    def __init__(self, node: Node) -> None:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._node, self._publisher = node, node.create_publisher(Bool, "localized", latched)
        self._sent, self._was_lost = False, False
        self._publisher.publish(Bool(data=False))

    def tell(self, ready: Readiness, is_active: bool) -> None:
        if (localized := ready.localized and is_active) != self._sent:
            self._sent = localized
            self._publisher.publish(Bool(data=localized))
        if ready.lost and not self._was_lost:
            self._node.get_logger().error(f"lost: {ready.lost}")
        elif self._was_lost and ready.localized:
            self._node.get_logger().info("localized again")
        self._was_lost = bool(ready.lost)
