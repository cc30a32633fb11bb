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
        (a, b, c), (x, y, z) = self.xyz_m, rot.rotate(self.orientation, inner.xyz_m)
        return Rigid((a + x, b + y, c + z), rot.multiply(self.orientation, inner.orientation))

    def inverse(self) -> "Rigid":
        back = rot.inverse(self.orientation)
        x, y, z = rot.rotate(back, self.xyz_m)
        return Rigid((-x, -y, -z), back)
