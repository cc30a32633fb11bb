"""Rigid transforms."""

from collections.abc import Sequence
from typing import NamedTuple

from kf_ros.core import rotation as rot


class Rigid(NamedTuple):
    """The pose of a child frame in its parent."""

    xyz_m: Sequence[float] = (0.0, 0.0, 0.0)
    orientation: Sequence[float] = (0.0, 0.0, 0.0, 1.0)

    def then(self, inner: "Rigid") -> "Rigid":
        """The pose in this one's parent of a frame that has pose `inner` in this one."""
        moved = [a + b for a, b in zip(self.xyz_m, _rotated(self.orientation, inner.xyz_m))]
        return Rigid(tuple(moved), rot.multiply(self.orientation, inner.orientation))

    def inverse(self) -> "Rigid":
        back = rot.inverse(self.orientation)
        return Rigid(tuple(-value for value in _rotated(back, self.xyz_m)), back)


def _rotated(quaternion: Sequence[float], vector: Sequence[float]) -> Sequence[float]:
    return rot.multiply(rot.multiply(quaternion, (*vector, 0.0)), rot.inverse(quaternion))[:3]
