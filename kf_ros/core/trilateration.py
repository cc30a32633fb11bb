"""A position from ranges alone, with no first guess."""

import numpy as np

from kf_ros.core.arrays import Array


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
