"""The ROS 1 reader of rosbags, with its index held a chunk at a time instead of whole."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from itertools import count
from typing import Any

from rosbags import rosbag1


class Ros1Reader(rosbag1.Reader):
    def open(self) -> None:
        super().open()
        counts: Counter[int] = Counter()
        for chunk in self.chunk_infos:
            counts.update(chunk.connection_counts)
        self.connections = [each._replace(msgcount=counts[each.id]) for each in self.connections]

    def read_index_data(self, pos: int, indexes: Any) -> None:
        """Opening still reads each index, so that damage shows, but keeps none."""
        super().read_index_data(pos, defaultdict(list))

    def messages(self, connections: Collection[Any]) -> Iterator[Any]:  # type: ignore[override]
        """In time order. The chunks of a merged or rewritten bag may overlap in time."""
        waiting: list[tuple[int, int, Any]] = []
        order = count()
        for chunk in sorted(self.chunk_infos, key=lambda each: each.start_time):
            while waiting and waiting[0][0] < chunk.start_time:
                yield heapq.heappop(waiting)[2]
            if present := [each for each in connections if each.id in chunk.connection_counts]:
                self._load_index(chunk)
                for message in super().messages(present):
                    heapq.heappush(waiting, (message[1], next(order), message))
        yield from (each[2] for each in sorted(waiting))

    def _load_index(self, chunk: Any) -> None:
        assert self.bio is not None
        stored, self.indexes = self.chunks[chunk.pos], defaultdict(list)
        self.bio.seek(stored.datapos + stored.datasize)
        for _ in chunk.connection_counts:
            super().read_index_data(chunk.pos, self.indexes)
