import numpy as np
import pytest
from scipy.linalg import block_diag

from kf_ros import KalmanFilter
from kf_ros.core import kalman, smoothing


def covariance(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size)


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_time_varying_filter_and_smoother_equal_filterpy(rows):
    reference = pytest.importorskip("filterpy.kalman")
    rng = np.random.default_rng(rows)
    ours, theirs = KalmanFilter(np.zeros(4), np.eye(4)), reference.KalmanFilter(4, rows, 2)
    theirs.x, theirs.P = np.zeros(4), np.eye(4)
    trail, history = None, []
    for k in range(50):
        F, B, H = (
            np.eye(4) + 0.1 * rng.normal(size=(4, 4)),
            rng.normal(size=(4, 2)),
            rng.normal(size=(rows, 4)),
        )
        Q, Qu, R, z = (
            covariance(rng, 4),
            covariance(rng, 2),
            covariance(rng, rows),
            rng.normal(size=rows),
        )
        u, (x, P) = rng.normal(size=2) * (k < 25), (ours.x, ours.P)
        ours.predict(F, Q, B=B, u=u, Qu=Qu)
        if k > 25:  # FilterPy's smoother knows no control
            trail = smoothing.extend(trail, x, P, F, ours.x, ours.P, k)
        ours.update(z, H, R)
        theirs.predict(u, B, F, Q + B @ Qu @ B.T)
        theirs.update(z, R, H)
        history += [(theirs.x, theirs.P, F, Q + B @ Qu @ B.T)] * (k >= 25)
        np.testing.assert_allclose(ours.x, theirs.x, atol=1e-9)
        np.testing.assert_allclose(ours.P, theirs.P, atol=1e-9)
    means, covariances, *_ = theirs.rts_smoother(*map(np.array, zip(*history)))
    smoothed = list(smoothing.smooth(trail, ours.x, ours.P, np.add, np.subtract))[::-1]
    np.testing.assert_allclose([each[1] for each in smoothed], means[:-1], atol=1e-7)
    np.testing.assert_allclose([each[2] for each in smoothed], covariances[:-1], atol=1e-7)


def test_finite_differences_equal_given_jacobians():
    def f(x, u):
        return [x[0] + x[1] * u[0], np.sin(x[1])]

    given, found = (KalmanFilter([1.0, 0.5], np.eye(2)) for _ in range(2))
    given.predict_nonlinear(f, [2.0], Qu=0.1, F=[[1, 2], [0, np.cos(0.5)]], B=[[0.5], [0]])
    found.predict_nonlinear(f, [2.0], Qu=0.1)
    given.update_nonlinear(4.2, lambda x: x[0] ** 2, 0.1, H=[[4.0, 0]])
    found.update_nonlinear(4.2, lambda x: x[0] ** 2, 0.1)
    np.testing.assert_allclose(found.x, given.x, atol=1e-8)
    np.testing.assert_allclose(found.P, given.P, atol=1e-8)


def test_noisy_control_equals_the_control_appended_to_the_state():
    rng = np.random.default_rng(0)
    x, P, F, B = (
        rng.normal(size=3),
        covariance(rng, 3),
        rng.normal(size=(3, 3)),
        rng.normal(size=(3, 2)),
    )
    u, Qu = rng.normal(size=2), covariance(rng, 2)
    plain, appended = KalmanFilter(x, P), KalmanFilter([*x, *u], block_diag(P, Qu))
    plain.predict(F, B=B, u=u, Qu=Qu)
    appended.predict(np.block([[F, B], [np.zeros((2, 3)), np.eye(2)]]))
    np.testing.assert_allclose(plain.x, appended.x[:3])
    np.testing.assert_allclose(plain.P, appended.P[:3, :3])


def test_first_measurement_is_the_limit_of_a_wide_prior():
    H, R = np.array([[2.0, 1.0]]), np.array([[0.3]])
    K = kalman.first_gain(H, np.array([[1.0], [0.0]]))
    wide = KalmanFilter([0, 0], np.diag([1e10, 0.5]))
    wide.update(4.0, H, R)
    np.testing.assert_allclose(K @ [4.0], wide.x, atol=1e-8)
    np.testing.assert_allclose(kalman.joseph(np.diag([0.0, 0.5]), K, H, R), wide.P, atol=1e-8)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda f: KalmanFilter([0, 0], [[1, 2], [2, 1]]), "P is not a covariance"),
        (lambda f: KalmanFilter([0, np.nan], np.eye(2)), "x holds NaN"),
        (lambda f: f.predict(np.eye(3)), r"F must have shape \(2, 2\)"),
        (lambda f: f.predict(np.eye(2), [[1, 0.5], [0, 1]]), "Q is not a covariance"),
        (lambda f: f.predict(np.eye(2), B=[[1], [1]], u=[1], Qu=-1), "Qu is not a covariance"),
        (lambda f: f.predict(np.eye(2), u=[1]), "both B and u"),
        (lambda f: f.update([1], [[1, 0, 0]], 1), "H must have shape"),
        (lambda f: f.update([1], [[0, 0]], 0), "R is too small"),
        (lambda f: f.update("one", [[1, 0]], 1), "z must be"),
    ],
)
def test_errors_name_the_argument(call, message):
    with pytest.raises(ValueError, match=message):
        call(KalmanFilter([0, 0], np.eye(2)))
