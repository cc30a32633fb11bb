"""Gaussian distributions and what can be done with them in closed form."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kf_ros.core import kalman
from kf_ros.core.arrays import Array, as_covariance, as_matrix, as_vector, identity


class Ellipse(NamedTuple):
    """Semi-axes, and the major axis's angle counter-clockwise from x."""

    major: float
    minor: float
    angle_rad: float


class Gaussian:
    """N(mean, covariance). A number stands for one dimension."""

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        self.mean = as_vector("mean", mean)
        self.covariance = as_covariance("covariance", covariance, len(self.mean)).copy()

    def __repr__(self) -> str:
        return f"Gaussian({self.mean.tolist()}, {self.covariance.tolist()})"

    def density(self, points: ArrayLike) -> Array:
        """The density at each point. With several dimensions, the last axis is the coordinate."""
        from scipy.stats import multivariate_normal

        n = len(self.mean)
        if n > 1 and np.shape(points)[-1:] != (n,):
            raise ValueError(f"points must have {n} coordinates, not shape {np.shape(points)}")
        return np.asarray(multivariate_normal(self.mean, self.covariance).pdf(points))

    def __add__(self, other: "Gaussian") -> "Gaussian":
        """The distribution of the sum of two independent variables."""
        mean = self.mean + as_vector("other", other.mean, len(self.mean))
        return Gaussian(mean, self.covariance + other.covariance)

    def map(self, A: ArrayLike, b: ArrayLike | None = None) -> "Gaussian":
        """The distribution of A x + b."""
        A = as_matrix("A", A, columns=len(self.mean))
        offset = 0.0 if b is None else as_vector("b", b, len(A))
        return Gaussian(A @ self.mean + offset, A @ self.covariance @ A.T)

    def ellipse(self, probability: float = 0.95) -> Ellipse:
        """The ellipse that holds this share of the first two coordinates."""
        if len(self.mean) < 2:
            raise ValueError("mean must have at least 2 elements for an ellipse")
        if not 0 < probability < 1:
            raise ValueError("probability must lie between 0 and 1")
        variances, axes = np.linalg.eigh(self.covariance[:2, :2])
        minor, major = np.sqrt(-2 * math.log1p(-probability) * np.maximum(variances, 0))
        return Ellipse(float(major), float(minor), math.atan2(axes[1, 1], axes[0, 1]) % math.pi)


def fuse(estimates: Sequence[Gaussian]) -> Gaussian:
    """The best estimate from independent estimates of one quantity."""
    if not estimates:
        raise ValueError("estimates is empty")
    mean, P = estimates[0].mean, estimates[0].covariance
    for i, estimate in enumerate(estimates[1:], 1):
        innovation = as_vector(f"estimates[{i}]", estimate.mean, len(mean)) - mean
        change, P, _ = kalman.correct(P, innovation, identity(len(mean)), estimate.covariance)
        mean = mean + change
    return Gaussian(mean, P)


def normalised_squares(errors: Array, covariances: Array) -> Array:
    """eᵀ P⁻¹ e for each row of `errors`: the NEES."""
    return (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(axis=1)
