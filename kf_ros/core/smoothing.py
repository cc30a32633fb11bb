"""The Rauch-Tung-Striebel smoother, over the trail that a filter leaves."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from kf_ros.core.arrays import Array


class Trail(NamedTuple):
    """One prediction. Trails are linked backwards, so hypotheses share their common past."""

    before: Any  # the Trail before this one, or None
    x: Array
    predicted: Array
    gain: Array
    unexplained: Array  # the covariance of x if the next state were known
    label: Any


def extend(
    before: Trail | None, x: Array, P: Array, F: Array, predicted: Array, P_next: Array, label: Any
) -> Trail:
    """Record the step from (x, P) to (predicted, P_next). `label` marks (x, P) for output."""
    # Scaled to a unit diagonal, because metres and gyro biases differ by many powers of ten.
    scale = np.sqrt(P_next.diagonal()) + 1e-12
    correlation = P_next / scale / scale[:, None] + 1e-12 * np.eye(len(x))
    cross = F.dot(P)
    gain = np.linalg.solve(correlation, cross / scale[:, None]).T / scale
    return Trail(before, x, predicted, gain, P - gain.dot(cross), label)


def smooth(
    trail: Trail | None,
    x: Array,
    P: Array,
    retract: Callable[[Array, Array], Array],
    difference: Callable[[Array, Array], Array],
) -> Iterator[tuple[Any, Array, Array]]:
    """From the final (x, P) backwards: the label, mean and covariance of each labelled state."""
    while trail is not None:
        x = retract(trail.x, trail.gain.dot(difference(x, trail.predicted)))
        P = trail.unexplained + trail.gain.dot(P).dot(trail.gain.T)
        if trail.label is not None:
            yield trail.label, x, (P + P.T) / 2
        trail = trail.before
