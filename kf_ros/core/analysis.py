"""Design questions about the discrete system x' = F x + B u, z = H x."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kf_ros.core import kalman
from kf_ros.core.arrays import Array, as_covariance, as_matrix, as_square


class SteadyState(NamedTuple):
    """The covariances before and after an update once they have settled, and the gain."""

    predicted: Array
    updated: Array
    gain: Array


def is_stable(F: ArrayLike, *, continuous: bool = False) -> bool:
    """Whether every motion of x' = F x (or ẋ = F x) dies away."""
    eigenvalues = np.linalg.eigvals(as_square("F", F))
    return bool((eigenvalues.real < 0).all() if continuous else (abs(eigenvalues) < 1).all())


def unobservable_directions(steps: Iterable[tuple[Array, Array]], tolerance: float = 1e-9) -> Array:
    """Orthonormal columns that span the initial states which no measurement can tell from zero.

    Each step is (F, H): measure with H, then move by F. Both may vary in time.
    """
    from scipy.linalg import null_space

    rows, Phi = [], None
    for F, H in steps:
        rows.append(H if Phi is None else H @ Phi)
        Phi = F if Phi is None else F @ Phi
    return np.asarray(null_space(np.linalg.qr(np.vstack(rows), mode="r"), rcond=tolerance))


def is_observable(F: ArrayLike, H: ArrayLike) -> bool:
    """Whether the measurements, in time, determine the whole state."""
    F = as_square("F", F)
    H = as_matrix("H", H, columns=len(F))
    # Shifting and scaling F leaves the answer alone, and keeps a short time step well conditioned.
    F = F - np.eye(len(F)) * np.trace(F) / len(F)
    F /= np.linalg.norm(F, 2) or 1.0
    return unobservable_directions([(F, H)] * len(F)).size == 0


def is_controllable(F: ArrayLike, B: ArrayLike) -> bool:
    """Whether the control can, in time, reach every state."""
    F = as_square("F", F)
    return is_observable(F.T, as_matrix("B", B, rows=len(F)).T)


def steady_state(F: ArrayLike, H: ArrayLike, Q: ArrayLike, R: ArrayLike) -> SteadyState:
    """Where a Kalman filter with constant matrices ends up."""
    F = as_square("F", F)
    H = as_matrix("H", H, columns=len(F))
    Q, R = as_covariance("Q", Q, len(F)), as_covariance("R", R, len(H))
    P = _riccati(F.T, H.T, Q, R, "H does not observe a state that F lets grow")
    K = np.linalg.solve(H @ P @ H.T + R, H @ P).T
    return SteadyState(P, kalman.joseph(P, K, H, R), K)


def lqr(F: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike) -> Array:
    """The gain L for which u = −L x minimises the sum of xᵀ Q x + uᵀ R u."""
    F = as_square("F", F)
    B = as_matrix("B", B, rows=len(F))
    Q, R = as_covariance("Q", Q, len(F)), as_covariance("R", R, B.shape[1])
    cost = _riccati(F, B, Q, R, "B does not control a state that F lets grow")
    return np.linalg.solve(R + B.T @ cost @ B, B.T @ cost @ F)


def feedback_gain(F: ArrayLike, B: ArrayLike, poles: ArrayLike) -> Array:
    """The gain L that gives F − B L these eigenvalues."""
    if not is_controllable(F, B):
        raise ValueError("B does not control every state of F, so not every pole can be moved")
    return _place(as_square("F", F), as_matrix("B", B), poles)


def observer_gain(F: ArrayLike, H: ArrayLike, poles: ArrayLike) -> Array:
    """The gain K that gives F − K H these eigenvalues."""
    if not is_observable(F, H):
        raise ValueError("H does not observe every state of F, so not every pole can be moved")
    return _place(as_square("F", F).T, as_matrix("H", H).T, poles).T


def _place(F: Array, B: Array, poles: ArrayLike) -> Array:
    from scipy.signal import place_poles

    wanted = np.atleast_1d(poles)
    if wanted.shape != (len(F),):
        raise ValueError(f"poles must have {len(F)} element(s), not shape {wanted.shape}")
    try:
        return np.asarray(place_poles(F, B, wanted).gain_matrix)
    except ValueError as error:
        raise ValueError(f"poles cannot be placed: {error}") from None


def _riccati(F: Array, B: Array, Q: Array, R: Array, cause: str) -> Array:
    from scipy.linalg import solve_discrete_are

    try:
        return np.asarray(solve_discrete_are(F, B, Q, R))
    except np.linalg.LinAlgError:
        raise ValueError(f"there is no steady state: {cause}") from None
