"""Subscriptions that the timer empties, as waking rclpy's executor costs more than the filter."""

from importlib import import_module
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile


class Gate(ReentrantCallbackGroup):
    """While it is shut, an executor leaves its members out of the wait set."""

    def __init__(self, is_open: bool = False) -> None:
        super().__init__()
        self.is_open = is_open

    def can_execute(self, entity: Any) -> bool:
        return self.is_open


def interface(name: str) -> Any:
    """The class of `package/msg/Name` or `package/srv/Name`; None if it is not installed."""
    module, _, kind = name.rpartition("/")
    try:
        return getattr(import_module(module.replace("/", ".")), kind)
    except (ImportError, AttributeError, ValueError):
        return None


class Queue:
    def __init__(self, node: Node, message_class: Any, topic: str, qos: QoSProfile) -> None:
        self._class, self._depth = message_class, qos.depth
        self.subscription = node.create_subscription(
            message_class, topic, lambda _: None, qos, callback_group=Gate(), raw=True
        )

    def take(self) -> list[bytes]:
        """What has arrived, serialised. At most one queue's worth, so that a flood cannot stall."""
        handle, found = self.subscription.handle, []
        with handle:
            for _ in range(self._depth):
                taken = handle.take_message(self._class, True)
                if taken is None:
                    break
                found.append(taken[0])
        return found
