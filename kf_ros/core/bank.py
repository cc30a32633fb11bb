"""A small weighted set of Gaussians, for beliefs that one Gaussian cannot hold."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from kf_ros.core.arrays import Array
from kf_ros.core.smoothing import Trail

LOG_NEGLIGIBLE = math.log(1e-6)
LOG_LEAD = math.log(3.0)  # the margin that changes the leader, so that ties do not flicker


class Space(Protocol):
    """Addition and subtraction for states that hold angles."""

    def retract(self, x: Array, change: Array) -> Array: ...

    def difference(self, x: Array, origin: Array) -> Array: ...


class Hypothesis(NamedTuple):
    x: Array
    P: Array
    log_weight: float = 0.0
    trail: Trail | None = None


def weights(bank: Sequence[Hypothesis]) -> Array:
    logs = np.array([hypothesis.log_weight for hypothesis in bank])
    shares = np.exp(logs - logs.max())
    return shares / shares.sum()


def moments(shares: Array, offsets: Array, covariances: Sequence[Array]) -> tuple[Array, Array]:
    """The mean and covariance of a mixture, spread included."""
    mean = shares @ offsets
    spread = offsets - mean
    within = shares @ np.reshape(covariances, (len(shares), -1))
    return mean, within.reshape(len(mean), -1) + spread.T * shares @ spread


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
    information = np.linalg.inv(covariances + 1e-9 * np.eye(len(compared)))
    gaps = offsets[:, None] - offsets
    close = np.einsum("ijk,ikl,ijl->ij", gaps, information, gaps) < 1.0
    close &= close.T
    np.fill_diagonal(close, True)
    merged, free = [], np.ones(len(bank), dtype=bool)
    for i, head in enumerate(bank):
        if not free[i]:
            continue
        group = [bank[j] for j in np.flatnonzero(close[i] & free)]
        free &= ~close[i]
        if len(group) > 1:
            apart = np.array([space.difference(h.x, head.x) for h in group])
            mean, P = moments(weights(group), apart, [h.P for h in group])
            total = float(np.logaddexp.reduce([h.log_weight for h in group]))
            merged.append(Hypothesis(space.retract(head.x, mean), P, total, head.trail))
        else:
            merged.append(head)
    return merged
