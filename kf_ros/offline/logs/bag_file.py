"""One storage file of a bag: MCAP, SQLite3 or ROS 1; whole, compressed or cut short."""

import re
import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from rosbags import rosbag2

from kf_ros.errors import InputError
from kf_ros.offline.logs import damaged_bag
from kf_ros.offline.logs.damaged_bag import Message, Topic
from kf_ros.offline.logs.ros1_reader import Ros1Reader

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
            if self._path.suffix == ".db3":
                self._path = _openable(self._path, scratch)
            try:
                with self._reader() as reader:
                    for each in reader.connections:
                        self.counts[_topic(each)] += each.msgcount
            except Exception as error:  # a damaged file fails in many ways
                self._damaged = True
                self.counts = Counter(each[0] for each in damaged_bag.scan(self._path, scratch))
                count = sum(self.counts.values())
                if not damaged_bag.is_whole(self._path):  # rosbags also refuses some whole ones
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
                if not self.is_ros1 and data[:4] == damaged_bag.ZSTD_MAGIC:
                    data = damaged_bag.inflate(data, "zstd")
                yield topic, t_ns, data
        except Exception as error:  # a damaged file fails in many ways
            self._warn(f"{self.source} is damaged ({error}); the rest of it is left out")

    def _stored(self, topics: Collection[Topic]) -> Iterator[Message]:
        if self._damaged:
            yield from (
                each for each in damaged_bag.scan(self._path, self._scratch) if each[0] in topics
            )
            return
        with self._reader() as reader:
            connections = [each for each in reader.connections if _topic(each) in topics]
            by_id = {each.id: _topic(each) for each in connections}
            for connection, t_ns, data in reader.messages(connections):
                yield by_id[connection.id], t_ns, data


def _topic(connection: Any) -> Topic:
    return Topic(connection.topic, connection.msgtype, connection.msgdef.data)


def _openable(path: Path, scratch: Path) -> Path:
    """Under a name that is safe in a URI, and with the rows that a recorder left in its journal."""
    target, journal = scratch / f"{len(list(scratch.iterdir()))}.db3", Path(f"{path}-wal")
    if not (journal.is_file() and journal.stat().st_size):
        target.symlink_to(path.resolve())
        return target
    shutil.copyfile(path, target)
    shutil.copyfile(journal, f"{target}-wal")
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(target)) as database:
        database.execute("PRAGMA journal_mode = DELETE")
    return target


def _decompressed(path: Path, target: Path) -> Path:
    with damaged_bag.zstd.open(path, "rb") as source, target.open("wb") as out:
        try:
            while block := source.read1(2**16):
                out.write(block)
        except (EOFError, damaged_bag.zstd.ZstdError):
            pass  # the file that comes out is then found truncated, and read in part
    return target
