"""ROS 2's wire format, for the few messages that pass at a high rate.

Building rclpy's message objects costs more than filtering them, so the node takes and sends raw
bytes. Bags hold the same bytes.
"""

import struct
import sys
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from numpy import ndarray

_ORDERS = {b"\0\0": ">", b"\0\1": "<"}
_NATIVE = bytes((0, sys.byteorder == "little", 0, 0))


class Malformed(ValueError):
    """The bytes end too soon, or are not plain CDR."""


class Cursor:
    """Reads fields in order. Alignment counts from the end of the four-byte encapsulation."""

    def __init__(self, data: bytes) -> None:
        if len(data) < 4 or data[:2] not in _ORDERS:
            raise Malformed("not plain CDR")
        self._data, self._at, self._order = data, 4, _ORDERS[data[:2]]

    def read(self, layout: str, alignment: int, size: int) -> tuple[Any, ...]:
        start = self._at + (4 - self._at) % alignment
        self._at = start + size
        if self._at > len(self._data):
            raise Malformed("truncated")
        return struct.unpack_from(self._order + layout, self._data, start)

    def doubles(self, count: int) -> tuple[float, ...]:
        return self.read(f"{count}d", 8, 8 * count)

    def _characters(self, length: int) -> str:
        start = self._at
        self._at += length
        if self._at > len(self._data):
            raise Malformed("truncated")
        return str(self._data[start : self._at - 1], "utf-8", "replace") if length else ""

    def string(self) -> str:
        return self._characters(self.read("I", 4, 4)[0])

    def header(self) -> tuple[int, str]:
        """The stamp in nanoseconds, and the frame."""
        seconds, nanoseconds, length = self.read("iII", 4, 12)
        return seconds * 1_000_000_000 + nanoseconds, self._characters(length)

    @property
    def remaining(self) -> int:
        return len(self._data) - self._at


def stamped(data: bytes, count: int) -> tuple[int, str, tuple[float, ...]]:
    """A header and then only doubles: the stamp in nanoseconds, the frame, and the numbers."""
    try:
        order = _ORDERS[data[:2]]
        seconds, nanoseconds, length = struct.unpack_from(order + "iII", data, 4)
        numbers = struct.unpack_from(f"{order}{count}d", data, 16 + length + (4 - length) % 8)
    except (KeyError, struct.error):
        raise Malformed("truncated, or not plain CDR") from None
    frame = data[16 : 15 + length].decode("utf-8", "replace")
    return seconds * 1_000_000_000 + nanoseconds, frame, numbers


@lru_cache(32)
def _frames(frame: str, child: str, start: int) -> bytes:
    """Two strings that begin `start` bytes past a multiple of eight, padded for a double."""
    out = bytearray(start)
    for text, next_alignment in ((frame.encode(), 4), (child.encode(), 8)):
        out += struct.pack("=I", len(text) + 1) + text + b"\0"
        out += bytes(-len(out) % next_alignment)
    return bytes(out[start:])


def odometry(
    t_ns: int,
    frame: str,
    child: str,
    pose: tuple[Sequence[float], ndarray],
    twist: tuple[Sequence[float], ndarray],
) -> bytes:
    """nav_msgs/Odometry. The pose's 7 numbers and the twist's 6 come with their covariances."""
    stamp = struct.pack("=iI", *divmod(t_ns, 1_000_000_000))
    return b"".join((
        _NATIVE, stamp, _frames(frame, child, 0),
        struct.pack("=7d", *pose[0]), pose[1].tobytes(),
        struct.pack("=6d", *twist[0]), twist[1].tobytes(),
    ))  # fmt: skip


def transforms(edges: Sequence[tuple[int, str, str, Sequence[float]]]) -> bytes:
    """tf2_msgs/TFMessage. An edge is its stamp, frame and child, then its 7 numbers."""
    out, start = _NATIVE + struct.pack("=I", len(edges)), 4
    for t_ns, frame, child, numbers in edges:
        out += struct.pack("=iI", *divmod(t_ns, 1_000_000_000)) + _frames(frame, child, start)
        out, start = out + struct.pack("=7d", *numbers), 0
    return out
