"""ROS 2's wire format, for the few messages that pass at a high rate.

Building rclpy's message objects costs more than filtering them, so the node takes and sends raw
bytes. Bags hold the same bytes.
"""

import struct
from collections.abc import Sequence
from typing import Any

_LITTLE_ENDIAN = b"\x00\x01\x00\x00"


class Malformed(ValueError):
    """The bytes end too soon, or are not plain CDR."""


class Cursor:
    """Reads fields in order. Alignment counts from the end of the four-byte encapsulation."""

    def __init__(self, data: bytes) -> None:
        if len(data) < 4 or data[0] or data[1] > 1:
            raise Malformed("not plain CDR")
        self._data, self._at, self._order = data, 4, "<" if data[1] else ">"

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


def _append_stamped(
    out: bytearray, t_ns: int, frame: str, child: str, numbers: Sequence[float]
) -> None:
    out += struct.pack("<iI", *divmod(t_ns, 1_000_000_000))
    for text, next_alignment in ((frame.encode(), 4), (child.encode(), 8)):
        out += struct.pack("<I", len(text) + 1) + text + b"\0"
        out += bytes((4 - len(out)) % next_alignment)
    out += struct.pack(f"<{len(numbers)}d", *numbers)


def odometry(t_ns: int, frame: str, child: str, numbers: Sequence[float]) -> bytes:
    """nav_msgs/Odometry. `numbers`: position, orientation, 36 covariances, twist, 36 more."""
    out = bytearray(_LITTLE_ENDIAN)
    _append_stamped(out, t_ns, frame, child, numbers)
    return bytes(out)


def transforms(edges: Sequence[tuple[int, str, str, Sequence[float]]]) -> bytes:
    """tf2_msgs/TFMessage. An edge is its stamp, frame and child, then its 7 numbers."""
    out = bytearray(_LITTLE_ENDIAN + struct.pack("<I", len(edges)))
    for edge in edges:
        _append_stamped(out, *edge)
    return bytes(out)
