"""Finds where each frame sits on the robot, from static transforms."""

import math
from collections.abc import Iterable

from kf_ros.core.rigid import Rigid
from kf_ros.messages import Transform

MOST_FRAMES = 4096


def as_rigid(transform: Transform) -> Rigid | None:
    """None if the transform's numbers make no pose."""
    norm = math.hypot(*transform.orientation)
    if not (math.hypot(*transform.xyz_m) < 1e8 and abs(norm - 1) < 0.05):
        return None
    return Rigid(transform.xyz_m, tuple(value / norm for value in transform.orientation))


class StaticTree:
    def __init__(self) -> None:
        self._edges: dict[str, tuple[str, Rigid]] = {}  # the parent and the pose, by child

    def add(self, transforms: Iterable[Transform]) -> None:
        for transform in transforms:
            pose = as_rigid(transform)
            if pose and (transform.child in self._edges or len(self._edges) < MOST_FRAMES):
                self._edges[transform.child] = (transform.parent, pose)

    def mounts(self, base_frame: str) -> dict[str, Rigid]:
        """The pose in `base_frame` of every frame joined to it, up or down the tree."""
        neighbours: dict[str, list[tuple[str, Rigid]]] = {}
        for child, (parent, pose) in self._edges.items():
            neighbours.setdefault(parent, []).append((child, pose))
            neighbours.setdefault(child, []).append((parent, pose.inverse()))
        waiting = [base_frame.lstrip("/")]
        found = {waiting[0]: Rigid()}
        while waiting:
            here = waiting.pop()
            for frame, step in neighbours.get(here, ()):
                if frame not in found:
                    found[frame] = found[here].then(step)
                    waiting.append(frame)
        return found
