"""A linear and extended Kalman filter for use by hand, with checked arguments."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from kf_ros.core import kalman
from kf_ros.core.arrays import Array, as_covariance, as_matrix, as_vector
from kf_ros.core.derivatives import numeric_jacobian


class KalmanFilter:
    """A mean `x` and covariance `P`. Matrices come with each call, so they may vary in time."""

    def __init__(self, x: ArrayLike, P: ArrayLike) -> None:
        self.x = as_vector("x", x)
        self.P = as_covariance("P", P, len(self.x)).copy()

    def predict(
        self,
        F: ArrayLike,
        Q: ArrayLike | None = None,
        *,
        B: ArrayLike | None = None,
        u: ArrayLike | None = None,
        Qu: ArrayLike | None = None,
    ) -> None:
        """x' = F x + B u and P' = F P Fᵀ + B Qu Bᵀ + Q, where Qu is the covariance of u."""
        n = len(self.x)
        F = as_matrix("F", F, n, n)
        x = F.dot(self.x)
        if B is not None and u is not None:
            u = as_vector("u", u)
            B = as_matrix("B", B, n, len(u))
            self._advance(x + B.dot(u), F, Q, B, Qu)
        elif B is None and u is None and Qu is None:
            self._advance(x, F, Q, None, None)
        else:
            raise ValueError("a control needs both B and u")

    def predict_nonlinear(
        self,
        f: Callable[[Array, Array], ArrayLike],
        u: ArrayLike = (),
        Q: ArrayLike | None = None,
        *,
        Qu: ArrayLike | None = None,
        F: ArrayLike | None = None,
        B: ArrayLike | None = None,
    ) -> None:
        """x' = f(x, u). F = ∂f/∂x and B = ∂f/∂u are found by finite differences if left out."""
        n, control = len(self.x), as_vector("u", u)

        def step(x: Array, u: Array) -> Array:
            return as_vector("the result of f", f(x, u), n)

        if F is None:
            F = numeric_jacobian(lambda x: step(x, control), self.x)
        if B is None:
            B = numeric_jacobian(lambda u: step(self.x, u), control)
        F, B = as_matrix("F", F, n, n), as_matrix("B", B, n, len(control))
        self._advance(step(self.x, control), F, Q, B, Qu)

    def update(self, z: ArrayLike, H: ArrayLike, R: ArrayLike) -> float:
        """Fuse z = H x + noise of covariance R. Returns the normalised innovation squared."""
        z = as_vector("z", z)
        H = as_matrix("H", H, len(z), len(self.x))
        return self._correct(z - H.dot(self.x), H, R)

    def update_nonlinear(
        self,
        z: ArrayLike,
        h: Callable[[Array], ArrayLike],
        R: ArrayLike,
        *,
        H: ArrayLike | None = None,
    ) -> float:
        """Fuse z = h(x) + noise. H = ∂h/∂x is found by finite differences if left out."""
        measured = as_vector("z", z)

        def measure(x: Array) -> Array:
            return as_vector("the result of h", h(x), len(measured))

        H = numeric_jacobian(measure, self.x) if H is None else H
        H = as_matrix("H", H, len(measured), len(self.x))
        return self._correct(measured - measure(self.x), H, R)

    def _advance(
        self, x: Array, F: Array, Q: ArrayLike | None, B: Array | None, Qu: ArrayLike | None
    ) -> None:
        noise = np.zeros_like(F) if Q is None else as_covariance("Q", Q, len(x))
        if B is not None and Qu is not None:
            noise = kalman.propagate(as_covariance("Qu", Qu, B.shape[1]), B, noise)
        self.x, self.P = x, kalman.propagate(self.P, F, noise)

    def _correct(self, innovation: Array, H: Array, R: ArrayLike) -> float:
        R = as_covariance("R", R, len(innovation))
        try:
            change, self.P, nis = kalman.correct(self.P, innovation, H, R)
        except np.linalg.LinAlgError:
            raise ValueError("R is too small: H P Hᵀ + R must be positive definite") from None
        self.x = self.x + change
        return nis
