"""A position from ranges alone, with no first guess."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from kf_ros.core.arrays import Array

#: A miss counts as its squared sigmas, but never for more than this. So do an offset and a scale.
OUTLIER_COST = 16.0


class Trust(NamedTuple):
    """The sigmas of a range, and of the offset and scale error that all share."""

    range_m: float
    offset_m: float
    scale: float

    def cost(self, misses_m: Array, calibration: Array) -> Array:
        """Over the last axis."""
        sigmas = misses_m / self.range_m, calibration / np.maximum(self[1:], 1e-6)
        return np.minimum(np.concatenate(sigmas, axis=-1) ** 2, OUTLIER_COST).sum(axis=-1)


class Vote(NamedTuple):
    point_m: Array
    covariance: Array
    misses_m: Array
    is_out: Array  # of each range
    cost: float
    lead: float  # over the best fit that believes one of those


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
) -> Vote:
    """The best fit that leaves out up to `spare` ranges. It starts at this height, or stays."""
    everyone = range(len(ranges_m))
    left_out = [each for count in range(spare + 1) for each in combinations(everyone, count)]
    used = np.array([[k not in each for k in everyone] for each in left_out], float)[:, :, None]
    # Squared ranges are linear in x, y and the sum of their squares.
    centre_m = places_m.mean(axis=0)
    level_m = (places_m - centre_m)[:, :2]
    squares = ranges_m**2 - (places_m[:, 2] - height_m) ** 2 - (level_m**2).sum(axis=1)
    linear = np.column_stack([-2 * level_m, np.ones(len(ranges_m))])
    x = np.zeros((len(used), 5))  # the point, the offset and the scale error
    x[:, :2] = np.linalg.pinv(linear * used).dot(squares)[:, :2] + centre_m[:2]
    x[:, 2] = height_m
    shared = np.diag([0.0, 0.0, 0.0, *np.maximum(trust[1:], 1e-6) ** -2.0])
    damping = np.diag([1.0, 1.0, 1e12 if is_flat else 1.0, 0.0, 0.0])
    for _ in range(10):
        rays = x[:, None, :3] - places_m
        distances = np.linalg.norm(rays, axis=2, keepdims=True) + 1e-9
        misses_m = ranges_m - distances[:, :, 0] * (1 + x[:, 4:]) - x[:, 3:4]
        J = np.concatenate([rays / distances, np.ones_like(distances), distances], axis=2)
        weighed = (J * used).transpose(0, 2, 1) / trust.range_m**2
        P = np.linalg.inv(weighed @ J + shared + damping)
        point_m, calibration = x[:, :3].copy(), x[:, 3:].copy()
        x += (P @ (weighed @ misses_m[:, :, None] - (x @ shared)[:, :, None]))[:, :, 0]
    costs = trust.cost(misses_m, calibration)
    best = int(np.nanargmin(costs))
    is_out = np.square(misses_m / trust.range_m) > OUTLIER_COST
    lead = costs[(is_out[best] > is_out).any(axis=1)].min(initial=np.inf) - costs[best]
    return Vote(point_m[best], P[best, :3, :3], misses_m[best], is_out[best], costs[best], lead)
