"""What stands in for a control that has no live source."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.sensors.parts import Parts

#: For how long a lost control's error adds up: in the blind, and while measurements correct it.
MEMORY_S, AIDED_MEMORY_S = 10.0, 1.0
LEAST_MPS = 1.0  # by which a velocity may change in the longer time, however slow it was


class Lost(NamedTuple):
    control: int
    since_ns: int
    last: float = 0.0
    usual_sigma: float = 0.0  # by which it varied of late, without its noise
    #: Its variance for a unit sigma; and over a step while measurements come, the lesser one.
    spread: float = 1.0
    aided_spread: float | None = None

    def over(self, start_ns: int, end_ns: int, is_aided: bool) -> "Lost":
        dt_s = (end_ns - start_ns) * 1e-9
        spread = (_spread(end_ns - self.since_ns) - _spread(start_ns - self.since_ns)) / dt_s**2
        aided = min(spread, 2 * AIDED_MEMORY_S / dt_s) if is_aided else None
        return self._replace(spread=spread, aided_spread=aided)


class StandIns:
    """With its speed lost, a robot would stand between the positions that come. So it then
    glides on at a velocity of its own. That lies in the map, as the heading may be unknown."""

    def __init__(self, parts: Parts) -> None:
        model = self._model = parts.model
        self.speeds = [i for i, name in enumerate(model.controls) if name.startswith("v")]
        self._places = model.position_indices[:2] if self.speeds and parts.position_sensors else []
        if self._places:
            parts.add_hidden("glide", len(self._places))
        self._own = parts.layout.indices("glide")

    def glides(self, lost: Sequence[Lost]) -> bool:
        if not (lost and self._own):
            return False
        return {each.control for each in lost if each.aided_spread is not None} >= {*self.speeds}

    def fill(
        self, x: Array, lost: Sequence[Lost], coast_s: float, u: Array, J: Array, variance: Array
    ) -> None:
        """In place: the control, its Jacobian by x, and its variance."""
        model, glides = self._model, self.glides(lost)
        idle, slopes = model.idle_control(x, u, coast_s), model.idle_jacobian(x, u)
        for i, _, last, usual_sigma, spread, aided_spread in lost:
            if i in self.speeds:
                spread = 0.0 if glides else spread
            elif aided_spread is not None:
                spread = aided_spread
            sigma = max(model.lost_sigma(model.controls[i], last, x), usual_sigma)
            u[i], variance[i] = idle[i], spread * sigma**2
            if slopes is not None:
                J[i] = slopes[i, -len(u) :].dot(J)
                J[i, : model.layout.size] += slopes[i, : -len(u)]

    def carry(
        self, x: Array, lost: Sequence[Lost], dt_s: float, after: Array, F: Array, Q: Array
    ) -> None:
        """In place: the glide's part of the step from x. Unused, it holds the last velocity."""
        if self.glides(lost):
            return self._glide(x, dt_s, after, F, Q)
        lasts = [abs(each.last) for each in lost if each.control in self.speeds]
        for own, place in zip(self._own, self._places) if dt_s else ():
            after[own] = velocity_mps = (after.item(place) - x.item(place)) / dt_s
            F[own] = F[place] / dt_s
            F[own, place] -= 1 / dt_s
            Q[own, own] = max(abs(velocity_mps), LEAST_MPS, *lasts) ** 2

    def _glide(self, x: Array, dt_s: float, after: Array, F: Array, Q: Array) -> None:
        own, yaw = self._own, self._model.yaw_index
        both, velocity_mps, half = self._places + own, x[own], np.eye(len(own))
        spread = half * max(math.hypot(*velocity_mps), LEAST_MPS) ** 2
        if yaw is not None:
            half_rad = (after.item(yaw) - x.item(yaw)) / 2
            c, s = math.cos(half_rad), math.sin(half_rad)
            half = np.array(((c, -s), (s, c)))
            spread = np.outer(velocity_mps, velocity_mps) + np.eye(2) * LEAST_MPS**2
        F[np.ix_(both, own)] = moved = np.vstack([half * dt_s, half.dot(half)])
        dx = moved.dot(velocity_mps)
        after[own] = 0.0
        after[both] += dx
        if yaw is not None:  # the course turns with the heading, and so tells of the turn rate
            by_turn, turn, variance = np.zeros(len(x)), F[yaw].copy(), Q.item(yaw, yaw)
            by_turn[both], turn[yaw] = (-dx[1] / 2, dx[0] / 2, -dx[3], dx[2]), 0.0
            F += np.outer(by_turn, turn)
            by_turn[yaw], Q[yaw, yaw] = 1.0, 0.0
            Q += np.outer(by_turn, by_turn) * variance
        walk = ((dt_s**3 / 3, dt_s**2 / 2), (dt_s**2 / 2, dt_s))
        Q[np.ix_(both, both)] += np.kron(walk, spread * 2 / MEMORY_S)


def _spread(lost_ns: int) -> float:
    """The variance of the integral of an unknown control of unit sigma."""
    lost_s = lost_ns * 1e-9
    correlated_s = min(lost_s, MEMORY_S)
    return correlated_s * (2 * lost_s - correlated_s)
