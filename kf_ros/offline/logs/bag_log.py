"""A bag as a log. It is streamed, and its messages pass the same checks as in the node."""

import heapq
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from kf_ros import cdr, messages
from kf_ros.errors import InputError, nearest
from kf_ros.estimator import Estimator
from kf_ros.feeds import Feed, feeds, timekeeper
from kf_ros.offline.logs.bag_file import BagFile
from kf_ros.offline.logs.damaged_bag import Topic
from kf_ros.offline.logs.log import WORLD_FRAMES, Log, Stream, Truth
from kf_ros.readings import Reading

KINDS = ("imu", "gnss", "range", "twist", "pose")
MOST_TF = 3000  # messages of /tf that are searched for fixed mountings
TRUTH_TOPICS = ("ground_truth", "groundtruth", "truth")


@lru_cache(maxsize=1)
def _standard_types() -> Any:
    """Humble's, whose sensor messages have the same fields as those of ROS 1."""
    return get_typestore(Stores.ROS2_HUMBLE)


@lru_cache(maxsize=256)
def _types(topic: Topic) -> Any:
    """The standard types, and those that the bag defines for this topic."""
    store = _standard_types()
    if topic.message_type not in store.types:
        with suppress(Exception):  # without a definition, its messages count as unreadable
            defined = get_types_from_msg(topic.definition, topic.message_type)
            store.register(
                {name: each for name, each in defined.items() if name not in store.types}
            )
    return store


class BagLog(Log):
    def __init__(self, path: Path, files: list[Path]) -> None:
        super().__init__(path)
        self._scratch = tempfile.TemporaryDirectory(prefix="kf_ros_")
        self._files = [BagFile(file, Path(self._scratch.name), self.warn) for file in files]
        self._counts: Counter[Topic] = sum((file.counts for file in self._files), Counter())
        if not self._counts:
            cause = self.warnings[0] if self.warnings else f"{path} holds no message"
            raise InputError(f"{cause}; record or copy it again")
        statics = [topic for topic in self._counts if topic.name.endswith("tf_static")]
        for _, _, data in self._messages(statics):
            with suppress(cdr.Malformed):
                self.tree.add(messages.parse_transforms(data))
        dynamic = [topic for topic in self._counts if topic.name.split("/")[-1] == "tf"]
        for _, _, data in islice(self._messages(dynamic), MOST_TF):
            with suppress(cdr.Malformed):
                transforms = messages.parse_transforms(data)
                world = {t.parent for t in transforms if t.parent.endswith(WORLD_FRAMES)}
                self.tree.add_if_fixed(transforms, world)

    def files(self) -> list[Path]:
        sources = [file.source for file in self._files]
        return [self.path, *sources, sources[0].with_name("metadata.yaml")]

    def _messages(self, topics: Collection[Topic]) -> Iterator[tuple[Topic, int, bytes]]:
        total, done = sum(self._counts[topic] for topic in topics), 0
        for file in self._files:
            for topic, arrival_ns, data in file.messages(topics):
                if not done % 1000:
                    self.progress(done / total)
                done += 1
                if file.is_ros1:
                    try:
                        data = bytes(_types(topic).ros1_to_cdr(data, topic.message_type))
                    except Exception:  # counted as malformed by whoever parses it
                        data = b""
                yield topic, arrival_ns, data

    def streams(self) -> list[Stream]:
        found = {}
        for topic in sorted(self._counts):
            kinds = [kind for kind in KINDS if topic.message_type in messages.PARSERS[kind]]
            if kinds and not _is_truth(topic.name):
                found[topic.name] = Stream(topic.name, kinds[0], topic.message_type)
        return list(found.values())

    def raw(self, streams: list[Stream], most: int | None) -> Iterator[tuple[Reading, int]]:
        parsers = {
            topic: messages.PARSERS[stream.kind][stream.message_type]
            for stream in streams
            for topic in self._counts
            if topic[:2] == (stream.name, stream.message_type)
        }
        seen: Counter[Topic] = Counter()
        for topic, arrival_ns, data in self._messages(parsers):
            seen[topic] += 1
            if most is None or seen[topic] <= most:
                with suppress(cdr.Malformed):
                    yield parsers[topic](data, topic.name), arrival_ns
            elif all(seen[each] >= min(most, self._counts[each]) for each in parsers):
                return

    def _named(self, name: str) -> list[Topic]:
        """A relative name also fits a topic in a namespace, if only one does."""
        exact = [t for t in self._counts if t.name.lstrip("/") == name.lstrip("/")]
        inside = [t for t in self._counts if t.name.endswith(f"/{name}")]
        return exact or (inside if len({t.name for t in inside}) == 1 else [])

    def _routes(self, feed: Feed) -> dict[Topic, messages.Parser]:
        named, accepted = self._named(feed.topic), feed.message_types
        routes = {}
        for topic in (topic for topic in named if topic.message_type in accepted):
            if feed.user_class is None:
                routes[topic] = messages.PARSERS[feed.kind][topic.message_type]
            else:
                decode = partial(_types(topic).deserialize_cdr, typename=topic.message_type)
                routes[topic] = messages.user_parser(feed.user_class, decode)
        if not routes:
            near = nearest(feed.topic, [t.name for t in self._counts if t.message_type in accepted])
            cause = f"the bag has no messages on '{feed.topic}'"
            if named:
                cause = f"'{feed.topic}' carries {named[0].message_type}, not {accepted[0]}"
            self.warn(f"{feed.sensor}: {cause}; set {feed.key}" + (near and f", perhaps to {near}"))
        return routes

    def readings(self, estimator: Estimator) -> Iterator[Reading | None]:
        routes: dict[Topic, list[tuple[str, Callable[[bytes, str], Reading]]]] = {}
        for feed in feeds(estimator):
            for topic, parse in self._routes(feed).items():
                routes.setdefault(topic, []).append((feed.sensor, parse))
        keeper, history_ns = timekeeper(estimator), round(estimator.config["history_length"] * 1e9)
        waiting: list[tuple[int, int, Reading]] = []
        order, started = count(), False
        for topic, arrival_ns, data in self._messages(routes):
            for sensor, parse in routes[topic]:
                try:
                    reading = parse(data, sensor)
                except Exception as error:  # users' classes run in here
                    estimator.sensors[sensor].drop_unreadable(error)
                    continue
                admitted = keeper.admit(
                    reading, arrival_ns, 0, messages.is_stamped(topic.message_type)
                )
                if keeper.jumped and started:
                    self.warn("the stamps jump, so the estimate starts over there")
                    yield from (each[2] for each in sorted(waiting))
                    yield None
                    waiting = []
                keeper.jumped, started = False, started or bool(admitted)
                for each in admitted:
                    t_ns = each.t_ns + estimator.sensors[each.sensor].skew_ns
                    heapq.heappush(waiting, (t_ns, next(order), each))
            # A reading may come one history late, as it may for the node.
            while waiting and waiting[0][0] < keeper.now_ns(arrival_ns) - history_ns:
                yield heapq.heappop(waiting)[2]
        yield from (each[2] for each in sorted(waiting))

    def truth(self, topic: str | None) -> Truth | None:
        parsers = {**messages.PARSERS["pose"], **messages.PARSERS["gnss"]}
        named = self._named(topic) if topic else [t for t in self._counts if _is_truth(t.name)]
        named = [each for each in named if each.message_type in parsers][:1]
        if not named:
            if topic:
                near = nearest(topic, [t.name for t in self._counts if t.message_type in parsers])
                raise InputError(f"--truth: no poses or fixes on '{topic}'; did you mean '{near}'?")
            return None
        stride, times, points = self._counts[named[0]] // 20_000 + 1, [], []
        for k, (each, _, data) in enumerate(self._messages(named)):
            with suppress(cdr.Malformed):
                reading = parsers[each.message_type](data, "")
                if not k % stride and np.isfinite(reading.values[:2]).all():
                    times.append(reading.t_ns)
                    points.append(reading.values[:2])
        order = np.argsort(times)
        geodetic = named[0].message_type in messages.PARSERS["gnss"]
        return Truth(
            np.array(times, dtype=np.int64)[order], np.reshape(points, (-1, 2))[order], geodetic
        )


def _is_truth(topic: str) -> bool:
    return bool(set(topic.split("/")) & set(TRUTH_TOPICS))
