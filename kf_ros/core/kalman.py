"""The Kalman equations, as pure functions. Arguments are trusted; `filters` checks them.

`ndarray.dot` is used throughout because it is twice as fast as `@` on matrices this small.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from kf_ros.core.arrays import Array, identity

SMALL_STACK = 6000  # elements, below which the plain product is the faster


def propagate(P: Array, F: Array, Q: Array) -> Array:
    """P' = F P Fᵀ + Q. A noisy control adds B Qu Bᵀ to Q."""
    return F.dot(P).dot(F.T) + Q


def transformed(stack: Array, F: Array) -> Array:
    """F P Fᵀ for each of a stack of covariances, in a new array.

    Most states are calibrations, whose rows of F are the identity's and need no arithmetic.
    """
    if stack.size < SMALL_STACK:
        return F @ stack.reshape(-1, len(F)).dot(F.T).reshape(stack.shape)
    (rows,) = (F != identity(len(F))).any(axis=1).nonzero()
    G, result = F.take(rows, axis=0), stack.copy()
    changed = G @ stack
    changed[:, :, rows] = changed @ G.T
    result[:, rows] = changed
    result[:, :, rows] = changed.transpose(0, 2, 1)
    return result


@cache
def _lapack() -> Any:
    """On demand: the built-in sensors never need it, and SciPy is slow to load."""
    from scipy.linalg import lapack

    return lapack


def whitener(S: Array) -> Array:
    """L⁻¹ for the Cholesky factor S = L Lᵀ, so that S⁻¹ = WᵀW and W ν has unit covariance."""
    if len(S) > 2:
        lapack = _lapack()
        root, failed = lapack.dpotrf(S, lower=True)
        if failed:
            raise np.linalg.LinAlgError("not positive definite")
        return lapack.dtrtri(root, lower=True)[0]
    # Written out for one and two rows, which is all that the built-in sensors have.
    rows = S.tolist()
    if not rows[0][0] > 0:
        raise np.linalg.LinAlgError("not positive definite")
    a = math.sqrt(rows[0][0])
    if len(rows) == 1:
        return np.array([[1 / a]])
    b = rows[1][0] / a
    if not rows[1][1] > b * b:
        raise np.linalg.LinAlgError("not positive definite")
    c = math.sqrt(rows[1][1] - b * b)
    return np.array([[1 / a, 0.0], [-b / (a * c), 1 / c]])


def whiteners(S: Array) -> Array:
    """`whitener` for a stack. Up to two rows, one that is not positive definite gives NaN."""
    if S.shape[1] == 1:
        return S**-0.5
    if S.shape[1] > 2:
        return np.linalg.inv(np.linalg.cholesky(S))
    W = np.zeros(S.shape)
    W[:, 0, 0] = first = S[:, 0, 0] ** -0.5
    below = S[:, 1, 0] * first
    W[:, 1, 1] = second = (S[:, 1, 1] - below * below) ** -0.5
    W[:, 1, 0] = -below * first * second
    return W


def squares(rows: Array) -> Array:
    """Aᵀ A for each of a stack of matrices with few rows."""
    if rows.shape[1] == 1:  # NumPy hands only a true matrix product to BLAS, which is far faster
        rows = np.concatenate([rows, np.zeros(rows.shape)], axis=1)
    return rows.transpose(0, 2, 1).copy() @ rows


def joseph(P: Array, K: Array, H: Array, R: Array) -> Array:
    """The covariance after a correction by any gain K; it stays positive under rounding."""
    A = identity(len(P)) - K.dot(H)
    P = A.dot(P).dot(A.T) + K.dot(R).dot(K.T)
    return (P + P.T) * 0.5


def correct(P: Array, innovation: Array, H: Array, R: Array) -> tuple[Array, Array, float]:
    """The optimal update: the change of state, the new covariance and the NIS."""
    PHt = P.dot(H.T)
    W = whitener(H.dot(PHt) + R)
    K = PHt.dot(W.T).dot(W)
    white = W.dot(innovation)
    return K.dot(innovation), joseph(P, K, H, R), float(white.dot(white))


def replacement(
    size: int, indices: Sequence[int], covariance: Array | float
) -> tuple[Array, Array]:
    """The F and Q that give these elements this covariance, and make them independent."""
    F, Q, where = np.eye(size), np.zeros((size, size)), list(indices)
    F[where] = 0.0
    Q[np.ix_(where, where)] = covariance
    return F, Q


def first_gain(H: Array, unknown: Array) -> Array:
    """The gain in the limit of no prior knowledge along the columns of `unknown`.

    With it, a first measurement sets the mean and covariance of what it measures.
    """
    return unknown.dot(np.linalg.pinv(H.dot(unknown)))
