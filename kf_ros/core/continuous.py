"""From continuous time to discrete time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from kf_ros.core.arrays import Array, as_covariance, as_matrix, as_square


def discretise(
    F: ArrayLike, dt_s: float, G: ArrayLike | None = None, Qs: ArrayLike | None = None
) -> tuple[Array, Array, Array]:
    """The exact Φ, B and Q of ẋ = F x + G u + w, with u held and w of spectral density Qs."""
    from scipy.linalg import expm

    F = as_square("F", F)
    n = len(F)
    if not 0 <= dt_s < math.inf:
        raise ValueError("dt_s must be finite and not negative")
    G = np.zeros((n, 0)) if G is None else as_matrix("G", G, rows=n)
    Qs = np.zeros((n, n)) if Qs is None else as_covariance("Qs", Qs, n)
    # Van Loan's matrix holds e^(−F dt), which swamps the result for a stiff F: so take a short
    # step and double it.
    doublings = max(0, math.frexp(float(abs(F).sum(axis=1).max()) * dt_s)[1])
    short_s = dt_s / 2**doublings
    van_loan = expm(np.block([[-F, Qs], [np.zeros((n, n)), F.T]]) * short_s)
    Phi = van_loan[n:, n:].T
    Q = Phi @ van_loan[:n, n:]
    B = expm(np.block([[F, G], [np.zeros((G.shape[1], n + G.shape[1]))]]) * short_s)[:n, n:]
    for _ in range(doublings):
        Phi, B, Q = Phi @ Phi, Phi @ B + B, Phi @ Q @ Phi.T + Q
    return Phi, B, (Q + Q.T) / 2
