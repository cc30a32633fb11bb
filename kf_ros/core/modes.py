"""Interacting multiple models (Blom and Bar-Shalom, 1988), stacked along the first array axis.

All modes share one point of linearisation, so each is an offset from it and a covariance. Mode 0
is the usual case. The others are fed from it at all times, but feed back into it, and into the
output, only in so far as the data have made them probable. Until then mode 0 is a plain Kalman
filter, to the last bit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_ros.core.arrays import Array

#: As the other modes' probability rises from the first to the second, they come to count in full.
#: The first lies well above their share when there are no data.
IGNORED, BELIEVED = 0.3, 0.7
_LEAST, _RULED_OUT = 1e-200, 1e-100


class Modes(NamedTuple):
    offsets: Array  # modes × states
    P: Array  # modes × states × states
    probabilities: Array
    #: The weight of each mode in the output; None while mode 0 has it all.
    shares: Array | None = None

    @classmethod
    def start(cls, P: Array, extra_variances: Array, probabilities: Array) -> "Modes":
        stack = np.repeat(P[None], len(probabilities), axis=0)
        diagonals(stack)[:] += extra_variances
        return cls(np.zeros(extra_variances.shape), stack, probabilities)

    @classmethod
    def single(cls, P: Array) -> "Modes":
        return cls(np.zeros((1, len(P))), P[None], np.ones(1))

    @property
    def mean(self) -> Array:
        return self.offsets[0] if self.shares is None else self.shares.dot(self.offsets)

    @property
    def covariance(self) -> Array:
        """About the point of linearisation."""
        return self.P[0] if self.shares is None else self.second_moment(self.shares)

    def chance(self, of: Sequence[int]) -> float:
        return sum(map(self.probabilities.item, of))

    def second_moment(self, weights: Array) -> Array:
        within = weights.dot(self.P.reshape(len(weights), -1)).reshape(self.P.shape[1:])
        return within + (self.offsets.T * weights).dot(self.offsets)


def diagonals(stack: Array) -> Array:
    """A view of the diagonals of a contiguous stack of square matrices."""
    return stack.reshape(len(stack), -1)[:, :: stack.shape[1] + 1]


def belief_in_others(probabilities: Array) -> float:
    return min(max((1 - probabilities.item(0) - IGNORED) / (BELIEVED - IGNORED), 0.0), 1.0)


def weighed(offsets: Array, P: Array, probabilities: Array) -> Modes:
    belief = belief_in_others(probabilities)
    if not belief:
        return Modes(offsets, P, probabilities)
    shares = probabilities * belief
    shares[0] += 1 - belief
    return Modes(offsets, P, probabilities, shares)


class Transitions(NamedTuple):
    """What may befall each mode over one interval. The chances of mode 0 are zero."""

    enter: Array
    leave: Array
    #: modes × states × any number: entering adds this times its transpose to the covariance.
    entry_roots: Array
    #: The largest share of its estimate that a mode takes from mode 0, unless it was ruled out.
    most_new: Array
    #: States that exist only outside mode 0.
    transient: list[int]
    #: modes × states: entering adds this to the mean.
    entry_shifts: Array | float = 0.0


def mix(modes: Modes, chances: Transitions, x: Array) -> Modes:
    """First the modes are left for mode 0, then entered from it. They are offsets from x."""
    offsets, P, probabilities, shares = modes
    leaving = probabilities * chances.leave
    usual = probabilities.item(0) + sum(leaving.tolist())
    mean, covariance = offsets[0], (P[0] + P[0].T) * 0.5
    if shares is not None:
        weights, dropped = leaving * belief_in_others(probabilities), chances.transient
        weights[0] = probabilities[0] + _LEAST
        weights /= weights.sum()
        mean = weights.dot(offsets)
        covariance = Modes(offsets - mean, P, weights).second_moment(weights)
        mean[dropped] = -x[dropped]
        covariance[dropped] = covariance[:, dropped] = 0.0

    entering = chances.enter * usual
    after = probabilities - leaving + entering + _LEAST
    new = np.maximum(np.minimum(entering / after, chances.most_new), probabilities < _RULED_OUT)
    new[0], after[0] = 1.0, usual - sum(entering.tolist())
    new, apart = new[:, None, None], (mean + chances.entry_shifts - offsets)[:, :, None]
    roots = np.concatenate([chances.entry_roots, apart * np.sqrt(1 - new)], axis=2)
    # new × (covariance + entry + spread) + (1 − new) × P
    mixed = roots @ roots.transpose(0, 2, 1).copy()
    mixed += covariance
    mixed *= new
    mixed += (P + P.transpose(0, 2, 1)) * (0.5 - 0.5 * new)  # rounding must not pile up
    return weighed(offsets + (apart * new)[:, :, 0], mixed, after)


def fade(modes: Modes, mode: int, states: slice, kept: float, x: Array) -> None:
    """In place: these states of one mode shrink towards zero. The modes are offsets from x."""
    offsets, P = modes.offsets[mode, states], modes.P[mode]
    offsets *= kept
    offsets -= x[states] * (1 - kept)
    P[states] *= kept
    P[:, states] *= kept


def merge(stacks: Sequence[Modes], weights: Array, apart: Array) -> Modes:
    """One stack for several, whose points of linearisation lie `apart` from the result's."""
    joint = weights[:, None] * [each.probabilities for each in stacks] + _LEAST
    probabilities = joint.sum(axis=0)
    joint /= probabilities
    offsets = np.array([each.offsets for each in stacks]) + apart[:, None]
    mean = np.einsum("hm,hmi->mi", joint, offsets)
    spread = (offsets - mean) * np.sqrt(joint)[:, :, None]
    P = np.einsum("hm,hmij->mij", joint, np.array([each.P for each in stacks]))
    return weighed(mean, P + spread.transpose(1, 2, 0) @ spread.transpose(1, 0, 2), probabilities)
