"""A small weighted set of Gaussians, for beliefs that one Gaussian cannot hold."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from kf_ros.core.arrays import Array, identity
from kf_ros.core.kalman import transformed
from kf_ros.core.modes import Modes, merge
from kf_ros.core.smoothing import Trail, extend

LOG_NEGLIGIBLE = math.log(1e-6)
NEVER = -(2**62)
BRIDGE = 4.0  # a change of mode is found late, so it is given twice its sigma
LOG_LEAD = math.log(3.0)  # the margin that changes the leader, so that ties do not flicker


class Space(Protocol):
    """Addition and subtraction for states that hold angles."""

    def retract(self, x: Array, change: Array) -> Array: ...

    def difference(self, x: Array, origin: Array) -> Array: ...

    def carried_along(self, change: Array) -> Array | None: ...


class Hypothesis(NamedTuple):
    """Hypotheses are never mixed, as the modes within each are."""

    x: Array
    modes: Modes
    log_weight: float = 0.0
    trail: Trail | None = None
    #: Counts the jumps that it takes for real. Those of one lineage differ only in their start.
    lineage: int = 0
    #: When its attitude was last taken afresh from the accelerometer.
    levelled_ns: int = NEVER

    @property
    def P(self) -> Array:
        return self.modes.covariance

    def with_state(self, x: Array, modes: Modes, trail: Trail | None) -> "Hypothesis":
        """As `_replace`, which is too slow for every step."""
        return Hypothesis(x, modes, self.log_weight, trail, self.lineage, self.levelled_ns)

    def collapsed(self) -> "Hypothesis":
        return self.with_state(self.x, Modes.single(self.P), None)

    def symmetric(self) -> "Hypothesis":
        offsets, P, probabilities, shares = self.modes
        modes = Modes(offsets, (P + P.transpose(0, 2, 1)) * 0.5, probabilities, shares)
        return self.with_state(self.x, modes, self.trail)

    def weighed(self, odds: float) -> "Hypothesis":
        return self._replace(log_weight=self.log_weight + math.log(odds))

    def mapped(
        self, x: Array, F: Array, Q: Array | float, keep: bool = False, label: Any = None
    ) -> "Hypothesis":
        """Moved to x, with P' = F P Fᵀ + Q. `keep` leaves a trail for the smoother."""
        offsets, P, probabilities, shares = self.modes
        P = transformed(P, F)
        P += Q
        modes, trail = Modes(offsets.dot(F.T), P, probabilities, shares), self.trail
        if keep:
            trail = extend(trail, self.x, self.P, F, x, modes.covariance, label)
        return self.with_state(x, modes, trail)

    def bridged(self, before: "Hypothesis") -> "Hypothesis":
        """For the smoother, a change of mode is a step as large as the modes' means differ.

        Their doubt does not count: after an outage, it would cut the track off from the next fix.
        """
        old, new = before.modes, self.modes
        if old.shares is None and new.shares is None:
            return self
        usual = identity(len(old.offsets))[0]
        was, now = (usual if each.shares is None else each.shares for each in (old, new))
        step = np.maximum(now - was, 0.0).dot((new.offsets - was.dot(new.offsets)) ** 2)
        P, F = before.P, identity(len(self.x))
        wider = P + np.diag(step) * BRIDGE
        return self._replace(trail=extend(before.trail, before.x, P, F, before.x, wider, None))

    def centred(self, modes: Modes, space: Space) -> "Hypothesis":
        """With these modes, and x moved to their mean."""
        mean = modes.mean
        modes = Modes(modes.offsets - mean, modes.P, modes.probabilities, modes.shares)
        h = self.with_state(space.retract(self.x, mean), modes, self.trail)
        T = space.carried_along(mean)
        return h if T is None else h.mapped(h.x, T, 0.0)


def weights(bank: Sequence[Hypothesis]) -> Array:
    logs = np.array([hypothesis.log_weight for hypothesis in bank])
    shares = np.exp(logs - logs.max())
    return shares / shares.sum()


def second_moment(shares: Array, offsets: Array, covariances: Sequence[Array]) -> Array:
    """Of a mixture, about the point that its `offsets` count from."""
    return Modes(offsets, np.array(covariances), shares).second_moment(shares)


def reduce(
    bank: Sequence[Hypothesis], space: Space, compared: Sequence[int], limit: int
) -> list[Hypothesis]:
    """Drop unlikely hypotheses and merge those that agree on the `compared` elements.

    The first hypothesis is the leader, before and after.
    """
    top = max(hypothesis.log_weight for hypothesis in bank)
    ranked = sorted(bank, key=lambda h: -h.log_weight - (LOG_LEAD if h is bank[0] else 0))
    alive = [h for h in ranked if h.log_weight - top > LOG_NEGLIGIBLE][:limit]
    if len(alive) > 1:
        alive = _merge(alive, space, list(compared))
    return [h._replace(log_weight=h.log_weight - top) for h in alive]


def _merge(bank: list[Hypothesis], space: Space, compared: list[int]) -> list[Hypothesis]:
    offsets = np.array([space.difference(h.x, bank[0].x) for h in bank])[:, compared]
    covariances = np.array([h.P for h in bank])[:, compared][:, :, compared]
    information = np.linalg.inv(covariances + 1e-9 * identity(len(compared)))
    gaps = offsets[:, None] - offsets
    close = (gaps @ information * gaps).sum(axis=2) < 1.0
    close &= close.T
    np.fill_diagonal(close, True)
    if close.sum() == len(bank):
        return bank
    merged, free = [], np.ones(len(bank), dtype=bool)
    for i, head in enumerate(bank):
        if not free[i]:
            continue
        group = [bank[j] for j in np.flatnonzero(close[i] & free)]
        free &= ~close[i]
        if len(group) > 1:
            apart = np.array([space.difference(h.x, head.x) for h in group])
            modes = merge([h.modes for h in group], weights(group), apart)
            total = float(np.logaddexp.reduce([h.log_weight for h in group]))
            merged.append(head._replace(log_weight=total).centred(modes, space))
        else:
            merged.append(head)
    return merged
