"""Finds where each frame sits on the robot, from transforms that never change."""

import math
from collections.abc import Collection, Iterable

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
        self._seen: dict[str, Transform] = {}  # on /tf
        self.moving: set[str] = set()

    @property
    def frames(self) -> set[str]:
        return {*self._edges, *(parent for parent, _ in self._edges.values())}

    def add_if_fixed(self, transforms: Iterable[Transform], world: Collection[str]) -> bool:
        """Take from /tf what comes twice alike, and is not the robot's place in a `world` frame.
        Returns whether the tree has changed."""
        changed = False
        for new in transforms:
            old = self._seen.get(new.child)
            if new.parent in world or new.child in self.moving or len(self._seen) >= MOST_FRAMES:
                continue
            self._seen[new.child] = old or new
            if old and (old.parent, old.xyz_m, old.orientation) != (
                new.parent,
                new.xyz_m,
                new.orientation,
            ):
                self.moving.add(new.child)
                changed |= self._edges.pop(new.child, None) is not None
            elif old and new.child not in self._edges:
                self.add([new])
                changed = True
        return changed

    def parent(self, frame: str) -> str | None:
        return self._edges[frame][0] if frame in self._edges else None

    def root(self, frame: str, world: Collection[str]) -> str:
        """The topmost frame that is fixed to this one and is no `world` frame."""
        passed = {frame}
        while (parent := self.parent(frame)) and parent not in world and parent not in passed:
            passed.add(frame := parent)
        return frame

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
