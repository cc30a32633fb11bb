"""Finds where each frame sits on the robot, from static transforms."""

import math
from collections.abc import Iterable

import numpy as np

from kf_ros.core import rotation as rot
from kf_ros.fusion.sensors.base import Mount
from kf_ros.messages import Transform

MOST_FRAMES = 4096


def is_rigid(transform: Transform) -> bool:
    return math.hypot(*transform.xyz_m) < 1e8 and abs(math.hypot(*transform.orientation) - 1) < 0.05


class StaticTree:
    def __init__(self) -> None:
        self._edges: dict[str, Transform] = {}  # by child

    def add(self, transforms: Iterable[Transform]) -> None:
        for transform in filter(is_rigid, transforms):
            if transform.child in self._edges or len(self._edges) < MOST_FRAMES:
                self._edges[transform.child] = transform

    def mounts(self, base_frame: str) -> dict[str, Mount]:
        """The pose in `base_frame` of every frame joined to it, up or down the tree."""
        neighbours: dict[str, list[tuple[str, Mount]]] = {}
        for _, parent, child, xyz_m, (x, y, z, w) in self._edges.values():
            back = rot.inverse((x, y, z, w))
            back_m = rot.matrix_from_quaternion(back) @ np.negative(xyz_m)
            neighbours.setdefault(parent, []).append((child, Mount(xyz_m, (x, y, z, w))))
            neighbours.setdefault(child, []).append((parent, Mount(back_m.tolist(), back)))
        waiting = [base_frame.lstrip("/")]
        found = {waiting[0]: Mount()}
        while waiting:
            here = waiting.pop()
            xyz_m, orientation = found[here]
            for frame, step in neighbours.get(here, ()):
                if frame not in found:
                    moved_m = xyz_m + rot.matrix_from_quaternion(orientation) @ step.xyz_m
                    turned = rot.multiply(orientation, step.orientation)
                    found[frame] = Mount(tuple(moved_m.tolist()), turned)
                    waiting.append(frame)
        return found
