"""Bayes' rule for densities of any shape, by brute force."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kf_ros.core.arrays import Array, as_vector

Density = Callable[[Array], ArrayLike]


class GridPosterior(NamedTuple):
    """The probability of each cell, three point estimates, and the covariance about `mmse`."""

    probability: Array
    ml: Array
    map: Array
    mmse: Array
    covariance: Array


def fuse_on_grid(
    axes: Sequence[ArrayLike], likelihoods: Sequence[Density], prior: Density | None = None
) -> GridPosterior:
    """Multiply independent likelihoods and a prior on the grid spanned by `axes`.

    Each function gets all points at once: shape (N,) with one axis, else (N, dimensions).
    """
    ticks = [as_vector(f"axes[{i}]", axis) for i, axis in enumerate(axes)]
    if not ticks or any(len(axis) < 2 or (np.diff(axis) <= 0).any() for axis in ticks):
        raise ValueError("axes must be a list of increasing arrays of at least 2 points")
    points = np.stack([axis.ravel() for axis in np.meshgrid(*ticks, indexing="ij")], axis=1)
    volume = np.prod(np.meshgrid(*map(np.gradient, ticks), indexing="ij"), axis=0)

    def log_of(name: str, density: Density) -> Array:
        values = density(points[:, 0] if len(ticks) == 1 else points)
        values = as_vector(f"the result of {name}", values, len(points))
        if (values < 0).any():
            raise ValueError(f"{name} is negative somewhere")
        with np.errstate(divide="ignore"):
            return np.log(values)

    log_likelihood = np.zeros(len(points))
    for i, likelihood in enumerate(likelihoods):
        log_likelihood += log_of(f"likelihoods[{i}]", likelihood)
    log_posterior = log_likelihood + (log_of("prior", prior) if prior else 0.0)
    if np.isneginf(log_posterior).all():
        raise ValueError("likelihoods and prior share no point of the grid; widen axes")
    probability = np.exp(log_posterior - log_posterior.max()) * volume.ravel()
    probability /= probability.sum()
    mean = probability @ points
    return GridPosterior(
        probability.reshape(volume.shape),
        points[log_likelihood.argmax()],
        points[log_posterior.argmax()],
        mean,
        (points - mean).T * probability @ (points - mean),
    )
