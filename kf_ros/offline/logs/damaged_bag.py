"""Reads what is left of a bag file whose recorder died. rosbags needs the index at the end."""

import bz2
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame

try:
    from compression import zstd
except ImportError:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class Topic(NamedTuple):
    name: str
    message_type: str
    definition: str


Message = tuple[Topic, int, bytes]


def scan(path: Path, scratch: Path) -> Iterator[Message]:
    """Every whole message, in file order."""
    if path.suffix == ".db3":
        yield from _sqlite(path, scratch)
        return
    with path.open("rb") as stream:
        magic = stream.read(13)
        if magic.startswith(b"\x89MCAP0\r\n"):
            stream.seek(8)
            yield from _mcap(stream, {}, {})
        elif magic == b"#ROSBAG V2.0\n":
            yield from _ros1(stream, {})


def is_whole(path: Path) -> bool:
    if path.suffix == ".db3":
        try:
            with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
                database.execute("SELECT topic_id, timestamp FROM messages LIMIT 1")
                return bool(database.execute("PRAGMA quick_check").fetchone() == ("ok",))
        except sqlite3.DatabaseError:
            return False
    with path.open("rb") as stream:
        start = stream.read(8)
        stream.seek(max(path.stat().st_size - 8, 8))
        return start == stream.read() == b"\x89MCAP0\r\n"


def inflate(data: bytes, method: str) -> bytes:
    """As much as these bytes give, even if they end too soon."""
    if method in ("", "none"):
        return data
    decompressors = {
        "zstd": zstd.ZstdDecompressor,
        "lz4": lz4.frame.LZ4FrameDecompressor,
        "bz2": bz2.BZ2Decompressor,
    }
    try:
        return bytes(decompressors[method]().decompress(data))
    except (KeyError, OSError, RuntimeError, zstd.ZstdError):
        return b""


def _sized(stream: BinaryIO, width: int) -> tuple[bytes, bool]:
    """A field with its length in front, and whether all of it was there."""
    prefix = stream.read(width)
    size = int.from_bytes(prefix, "little")
    data = stream.read(min(size, 2**30))
    return data, len(prefix) == width and len(data) == size


def _text(stream: BinaryIO) -> str:
    return _sized(stream, 4)[0].decode(errors="replace")


def _mcap(
    stream: BinaryIO, schemas: dict[bytes, Topic], topics: dict[bytes, Topic]
) -> Iterator[Message]:
    while (opcode := stream.read(1)) not in (b"", b"\x00"):
        data, whole = _sized(stream, 8)
        record, key = BytesIO(data), data[:2]
        if opcode == b"\x06":
            record.seek(28)
            method = _text(record)
            yield from _mcap(BytesIO(inflate(_sized(record, 8)[0], method)), schemas, topics)
        elif not whole:
            return
        elif opcode == b"\x03":
            record.seek(2)
            name, _, definition = _text(record), _text(record), _text(record)
            schemas[key] = Topic("", name, definition)
        elif opcode == b"\x04" and data[2:4] in schemas:
            record.seek(4)
            topics[key] = schemas[data[2:4]]._replace(name=_text(record))
        elif opcode == b"\x05" and key in topics:
            yield topics[key], int.from_bytes(data[6:14], "little"), data[22:]


def _fields(data: bytes) -> dict[bytes, bytes]:
    stream, fields = BytesIO(data), {}
    while field := _sized(stream, 4)[0]:
        name, _, fields[name] = field.partition(b"=")
    return fields


def _ros1(stream: BinaryIO, topics: dict[bytes, Topic]) -> Iterator[Message]:
    while (header := _sized(stream, 4))[1]:
        fields, (data, whole) = _fields(header[0]), _sized(stream, 4)
        opcode, key = fields.get(b"op"), fields.get(b"conn", b"")
        if opcode == b"\x05":
            # The chunk being written when the recorder died still has a length of zero.
            method = fields.get(b"compression", b"").decode(errors="replace")
            yield from _ros1(BytesIO(inflate(data or stream.read(2**27), method)), topics)
        elif whole and opcode == b"\x07":
            more = {**_fields(data), **fields}
            name, kind, definition = (
                more.get(field, b"").decode(errors="replace")
                for field in (b"topic", b"type", b"message_definition")
            )
            topics[key] = Topic(name, kind.replace("/", "/msg/"), definition)
        elif whole and opcode == b"\x02" and key in topics and len(fields.get(b"time", b"")) == 8:
            seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
            yield topics[key], seconds * 10**9 + nanoseconds, data


def _sqlite(path: Path, scratch: Path) -> Iterator[Message]:
    """In a copy padded to its stated size, rows can be read until the first missing page."""
    copy = scratch / f"padded_{path.name}"
    if not copy.exists():
        with path.open("rb") as source, copy.open("wb") as target:
            header = source.read(100)
            target.write(header)
            while block := source.read(2**20):
                target.write(block)
            page = int.from_bytes(header[16:18], "big")
            page, length = 65536 if page == 1 else page or 4096, target.tell()
            target.truncate(length - length % page)
            target.truncate(max(target.tell(), page * int.from_bytes(header[28:32], "big")))
    try:
        with closing(sqlite3.connect(f"{copy.as_uri()}?immutable=1", uri=True)) as database:
            rows = database.execute("SELECT id, name, type FROM topics")
            topics = {key: Topic(name, kind, "") for key, name, kind in rows}
            for key, t_ns, data in database.execute(
                "SELECT topic_id, timestamp, data FROM messages"
            ):
                if key in topics and isinstance(data, bytes):
                    yield topics[key], t_ns, data
    except sqlite3.DatabaseError:
        return
