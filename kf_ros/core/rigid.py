"""Rigid transforms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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

    def turned_covariance(self, flat: Sequence[float]) -> tuple[float, ...]:
        """A pose's 6 × 6 covariance, row by row, about the parent's axes."""
        if len(flat) != 36:
            return tuple(flat)
        turn = np.kron(np.eye(2), rot.matrix_from_quaternion(self.orientation).round(12))
        with np.errstate(all="ignore"):
            return tuple((turn @ np.reshape(flat, (6, 6)) @ turn.T).ravel().tolist())
