"""The sensors' topics: finds their types, takes their messages, and notices bad wiring."""

from difflib import SequenceMatcher

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from kf_ros import messages
from kf_ros.errors import InputError
from kf_ros.feeds import Feed
from kf_ros.readings import Reading
from kf_ros.ros.polling import Queue, interface
from kf_ros.sensors.base import BaseSensor

QUEUE_DEPTH = 5000


class Input:
    def __init__(self, node: Node, feed: Feed, sensor: BaseSensor) -> None:
        self._node, self.feed, self._sensor = node, feed, sensor
        self._queue: Queue | None = None
        self.message_type, self.stamped = "", True
        self.heard = 0
        try:
            self.topic = node.resolve_topic_name(feed.topic)
        except Exception:
            text = f"'{feed.topic}' is no topic name; use letters, digits, _ and /"
            raise InputError(f"'{feed.key}': {text}") from None
        if len(feed.message_types) == 1:
            self._subscribe(feed.message_types[0])

    def _subscribe(self, message_type: str) -> None:
        feed, message_class = self.feed, interface(message_type)
        if message_class is None:
            raise InputError(f"{feed.sensor}: there is no message type {message_type}; install it")
        if self._queue is not None:
            self._node.destroy_subscription(self._queue.subscription)
            self._queue = None
        reliable = self._sensor.settings["reliable"]
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=QUEUE_DEPTH, reliability=reliability)
        try:
            self._queue = Queue(self._node, message_class, feed.topic, qos)
        except Exception:
            text = f"{self.topic} is already in use with another type; give each its own topic"
            raise InputError(f"'{feed.key}': {text}") from None
        self.message_type, self.stamped = message_type, messages.is_stamped(message_type)
        if feed.user_class is None:
            self._parse = messages.PARSERS[feed.kind][message_type]
        else:
            self._parse = messages.user_parser(
                feed.user_class, lambda data: deserialize_message(data, message_class)
            )

    def _published_types(self) -> list[str]:
        return [each.topic_type for each in self._node.get_publishers_info_by_topic(self.topic)]

    def discover(self) -> None:
        """Subscribe with whichever of the accepted types is published."""
        published = self._published_types()
        if self.message_type not in published:
            for message_type in self.feed.message_types:
                if message_type in published:
                    try:
                        return self._subscribe(message_type)
                    except InputError as error:
                        return self._sensor.say("wiring", str(error))

    def take(self) -> list[Reading]:
        readings, name = [], self.feed.sensor
        for data in self._queue.take() if self._queue else ():
            self.heard += 1
            try:
                readings.append(self._parse(data, name))
            except Exception as error:  # users' classes run in here
                self._sensor.drop_unreadable(error)
        return readings

    def explain_silence(self) -> None:
        published, accepted, key = self._published_types(), self.feed.message_types, self.feed.key
        if set(published) & set(accepted):
            text = f"{self.topic} has a publisher, but nothing arrives; check the driver"
            offers = (
                each.qos_profile.reliability
                for each in self._node.get_publishers_info_by_topic(self.topic)
            )
            if self._sensor.settings["reliable"] and ReliabilityPolicy.BEST_EFFORT in offers:
                text = f"{self.topic} has a publisher, but its QoS is incompatible: "
                text += f"it is best effort; set {self._sensor.key('reliable')}: false"
        else:
            ranks = {
                topic: (
                    min(accepted.index(each) for each in types if each in accepted),
                    -SequenceMatcher(None, topic, self.topic).ratio(),
                )
                for topic, types in self._node.get_topic_names_and_types()
                if set(types) & set(accepted) and topic != self.topic
                if self._node.count_publishers(topic) and topic not in self._own_topics()
            }
            near = sorted(ranks, key=ranks.__getitem__)[:3]
            text = f"nobody publishes {self.topic}"
            if published:
                text = f"{self.topic} carries {published[0]}, not {' or '.join(accepted)}"
            text += f"; set {key}" + (f", perhaps to {' or '.join(near)}" if near else "")
        self._sensor.say("wiring", text)

    def _own_topics(self) -> list[str]:
        return [publisher.topic_name for publisher in self._node.publishers]
