"""One storage file of a bag: MCAP, SQLite3 or ROS 1; whole, compressed or cut short."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

from rosbags import rosbag2

from kf_ros.errors import InputError
from kf_ros.offline import salvage
from kf_ros.offline.ros1_reader import Ros1Reader
from kf_ros.offline.salvage import Message, Topic

_NAME = re.compile(r".*\.(mcap|db3|bag)(\.zstd|\.active)?")


def storage_files(path: Path) -> list[Path]:
    """In recording order. metadata.yaml is not needed: a recorder that died wrote none."""
    if path.name == "metadata.yaml":
        path = path.parent
    found = [
        each for each in (path.iterdir() if path.is_dir() else [path]) if _NAME.fullmatch(each.name)
    ]
    found = [each for each in found if each.suffix != ".zstd" or each.with_suffix("") not in found]
    return sorted(found, key=lambda each: re.sub(r"\d+", lambda n: n[0].zfill(20), each.name))


class BagFile:
    def __init__(self, path: Path, scratch: Path, warn: Callable[[str], None]) -> None:
        self.source, self.is_ros1 = path, ".bag" in path.suffixes[-2:]
        self._path, self._scratch, self._warn = path, scratch, warn
        self.counts: Counter[Topic] = Counter()
        self._damaged = False
        try:
            if path.suffix == ".zstd":
                self._path = _decompressed(path, scratch / path.stem)
            try:
                with self._reader() as reader:
                    for each in reader.connections:
                        self.counts[_topic(each)] += each.msgcount
            except Exception as error:  # a damaged file fails in many ways
                self._damaged = True
                self.counts = Counter(each[0] for each in salvage.scan(self._path, scratch))
                count = sum(self.counts.values())
                warn(f"{path} is truncated or damaged ({error}); {count} messages can be read")
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    def _reader(self) -> Any:
        return Ros1Reader(self._path) if self.is_ros1 else rosbag2.Reader(self._path)

    def messages(self, topics: Collection[Topic]) -> Iterator[Message]:
        """Only these topics are fetched, and nothing is decoded."""
        if not any(self.counts[topic] for topic in topics):
            return
        try:
            for topic, t_ns, data in self._stored(topics):
                if not self.is_ros1 and data[:4] == salvage.ZSTD_MAGIC:
                    data = salvage.inflate(data, "zstd")
                yield topic, t_ns, data
        except Exception as error:  # a damaged file fails in many ways
            self._warn(f"{self.source} is damaged ({error}); the rest of it is left out")

    def _stored(self, topics: Collection[Topic]) -> Iterator[Message]:
        if self._damaged:
            yield from (
                each for each in salvage.scan(self._path, self._scratch) if each[0] in topics
            )
            return
        with self._reader() as reader:
            connections = [each for each in reader.connections if _topic(each) in topics]
            by_id = {each.id: _topic(each) for each in connections}
            for connection, t_ns, data in reader.messages(connections):
                yield by_id[connection.id], t_ns, data


def _topic(connection: Any) -> Topic:
    return Topic(connection.topic, connection.msgtype, connection.msgdef.data)


def _decompressed(path: Path, target: Path) -> Path:
    with salvage.zstd.open(path, "rb") as source, target.open("wb") as out:
        try:
            while block := source.read1(2**16):
                out.write(block)
        except (EOFError, salvage.zstd.ZstdError):
            pass  # the file that comes out is then found truncated, and salvaged
    return target
