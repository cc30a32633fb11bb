"""A position from ranges alone, with no first guess."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_ros.core.arrays import Array

#: A miss counts as its squared sigmas, but never for more than this. So do an offset and a scale.
OUTLIER_COST = 16.0
BLOCKED_COST = 10.0  # for the commoner mistakes: a range that is too long, or a swap


class Trust(NamedTuple):
    """The sigmas of a range, and of the offset and scale error that all share."""

    range_m: float
    offset_m: float
    scale: float

    def is_out(self, misses_m: Array) -> Array:
        return np.square(misses_m / self.range_m) > OUTLIER_COST

    def cost(self, misses_m: Array, calibration: Array) -> Array:
        """Over the last axis."""
        most = np.where(misses_m > 0, BLOCKED_COST, OUTLIER_COST)
        own = np.minimum(np.square(misses_m / self.range_m), most)
        shared = np.minimum(np.square(calibration / np.maximum(self[1:], 1e-6)), OUTLIER_COST)
        return own.sum(axis=-1) + shared.sum(axis=-1)


class Vote(NamedTuple):
    point_m: Array
    covariance: Array
    misses_m: Array
    is_out: Array  # of each range
    is_swap: bool
    cost: float


def trilaterate(places_m: Array, ranges_m: Array) -> tuple[Array, float]:
    """The point that fits best, and its RMS miss. Of two mirror images, either."""
    centre, best = places_m.mean(axis=0), (places_m[0], np.inf)
    for up_m in (-1.0, 1.0):
        point = centre + (0.1, 0.1, up_m)
        for _ in range(15):  # damped Gauss-Newton
            rays = point - places_m
            distances = np.linalg.norm(rays, axis=1) + 1e-9
            J, misses = rays / distances[:, None], ranges_m - distances
            point = point + np.linalg.solve(J.T @ J + 0.02 * np.eye(3), J.T @ misses)
        best = min(best, (point, float(np.sqrt(np.mean(misses**2)))), key=lambda fit: fit[1])
    return best


def vote(
    places_m: Array, ranges_m: Array, trust: Trust, spare: int, height_m: float, is_flat: bool
) -> list[Vote]:
    """The fits that leave out up to `spare` ranges, or swap two; the best first. Each starts at
    this height, and stays there if flat."""
    used, order = _readings_of(len(ranges_m), spare)
    point_m, P, calibration, expected_m = _fits(
        places_m, ranges_m[order], used, trust, height_m, is_flat
    )
    swapped, misses_m = order != range(len(ranges_m)), ranges_m[order] - expected_m
    is_out, is_swap = trust.is_out(misses_m), swapped.any(axis=1)
    costs = trust.cost(misses_m, calibration) + BLOCKED_COST * is_swap
    costs[is_out.sum(axis=1) > spare * ~is_swap] = np.inf  # no majority
    is_out |= swapped
    costs[np.isnan(costs)] = np.inf
    fits = zip(point_m, P[:, :3, :3], ranges_m - expected_m, is_out, is_swap, costs.tolist())
    return sorted((Vote(*each) for each in fits), key=lambda each: each.cost)


def lead(votes: Sequence[Vote]) -> float:
    """Of the best fit, over the best that believes one of the ranges that it outvotes."""
    others = (each.cost for each in votes if (votes[0].is_out > each.is_out).any())
    return next(others, np.inf) - votes[0].cost


@cache
def _readings_of(count: int, spare: int) -> tuple[Array, NDArray[np.intp]]:
    """For each way to read the ranges: which are used, and which goes with each place."""
    everyone = range(count)
    left_out = [each for size in range(spare + 1) for each in combinations(everyone, size)]
    pairs = list(combinations(everyone, 2))
    used = [[k not in each for k in everyone] for each in left_out + [()] * len(pairs)]
    swaps = [[{i: j, j: i}.get(k, k) for k in everyone] for i, j in pairs]
    return np.array(used, float), np.array([list(everyone)] * len(left_out) + swaps)


def _fits(
    places_m: Array, ranges_m: Array, used: Array, trust: Trust, height_m: float, is_flat: bool
) -> tuple[Array, Array, Array, Array]:
    """For each row of ranges: the point, a covariance, the calibration and the expected ranges."""
    # Squared ranges are linear in x, y and the sum of their squares.
    centre_m, used = places_m.mean(axis=0), used[:, :, None]
    level_m = (places_m - centre_m)[:, :2]
    squares = ranges_m**2 - (places_m[:, 2] - height_m) ** 2 - (level_m**2).sum(axis=1)
    linear = np.column_stack([-2 * level_m, np.ones(len(places_m))])
    x = np.zeros((len(used), 5))  # the point, the offset and the scale error
    x[:, :2] = (np.linalg.pinv(linear * used) @ squares[:, :, None])[:, :2, 0] + centre_m[:2]
    x[:, 2] = height_m
    shared = np.diag([0.0, 0.0, 0.0, *np.maximum(trust[1:], 1e-6) ** -2.0])
    damping, step = np.diag([1.0, 1.0, 1e12 if is_flat else 1.0, 0.0, 0.0]), np.zeros_like(x)
    for _ in range(10):
        x += step
        rays = x[:, None, :3] - places_m
        distances = np.linalg.norm(rays, axis=2, keepdims=True) + 1e-9
        expected_m = distances[:, :, 0] * (1 + x[:, 4:]) + x[:, 3:4]
        J = np.concatenate([rays / distances, np.ones_like(distances), distances], axis=2)
        weighed = (J * used).transpose(0, 2, 1) / trust.range_m**2
        P = np.linalg.inv(weighed @ J + shared + damping)
        pull = weighed @ (ranges_m - expected_m)[:, :, None] - (x @ shared)[:, :, None]
        step = (P @ pull)[:, :, 0]
    return x[:, :3], P, x[:, 3:], expected_m
