import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad_vec, solve_ivp
from scipy.spatial.transform import Rotation
from scipy.stats import truncnorm

import kf_ros
from kf_ros import Gaussian, KalmanFilter, NoiseProcess
from kf_ros.core import rotation as rot
from kf_ros.core.geodesy import Datum
from kf_ros.core.rigid import Rigid

PLANE = Gaussian([1.0, -2.0], [[2.0, 0.9], [0.9, 1.0]])
F, B, H = np.array([[1.0, 0.1], [0.0, 1.0]]), np.array([[0.005], [0.1]]), np.array([[1.0, 0.0]])


def test_density_of_one_dimension():
    assert Gaussian(1, 4).density(3) == pytest.approx(np.exp(-0.5) / np.sqrt(8 * np.pi))


def test_sum_map_and_ellipse_match_samples():
    rng, A = np.random.default_rng(0), [[1.0, 2.0], [0.0, -1.0]]
    first, second = rng.multivariate_normal(PLANE.mean, PLANE.covariance, (2, 100_000))
    samples, result = (first + second) @ np.transpose(A) + [3, 4], (PLANE + PLANE).map(A, [3, 4])
    np.testing.assert_allclose(samples.mean(axis=0), result.mean, atol=0.05)
    np.testing.assert_allclose(np.cov(samples.T), result.covariance, rtol=0.02)
    major, minor, angle = PLANE.ellipse(0.9)
    along = ((first - PLANE.mean) @ [1, 1j]) * np.exp(-1j * angle)
    assert np.mean(np.hypot(along.real / major, along.imag / minor) < 1) == pytest.approx(
        0.9, abs=0.005
    )


def test_fusion_adds_information():
    parts = [PLANE, Gaussian([0, 0], np.eye(2)), Gaussian([2, 1], np.diag([3.0, 0.5]))]
    information = [np.linalg.inv(part.covariance) for part in parts]
    fused = kf_ros.fuse(parts)
    np.testing.assert_allclose(np.linalg.inv(fused.covariance), sum(information))
    weighted = sum(each @ part.mean for each, part in zip(information, parts))
    np.testing.assert_allclose(sum(information) @ fused.mean, weighted)


def test_uniform_times_normal_is_a_truncated_normal():
    posterior = kf_ros.fuse_on_grid(
        [np.linspace(-3, 5, 8001)], [Gaussian(2.5, 1).density], prior=lambda x: (0 <= x) & (x <= 2)
    )
    exact = truncnorm(-2.5, -0.5, loc=2.5)
    assert (posterior.ml[0], posterior.map[0]) == pytest.approx((2.5, 2.0), abs=2e-3)
    assert (posterior.mmse[0], posterior.covariance[0, 0]) == pytest.approx(
        (exact.mean(), exact.var()), abs=1e-3
    )


@pytest.mark.parametrize("stiffness", [1.0, 400.0])
def test_discretisation_equals_integration(stiffness):
    A, G, Qs = np.array([[0, 1], [-2, -stiffness]]), np.array([[0.0], [1.0]]), np.diag([0.1, 2.0])

    def slope(_, y):
        Phi, B, P = y[:4].reshape(2, 2), y[4:6, None], y[6:].reshape(2, 2)
        return np.concatenate([(A @ Phi).flat, (A @ B + G).flat, (A @ P + P @ A.T + Qs).flat])

    end = solve_ivp(slope, (0, 0.7), [1, 0, 0, 1] + [0] * 6, rtol=1e-10, atol=1e-12).y[:, -1]
    found = np.concatenate([each.flat for each in kf_ros.discretise(A, 0.7, G, Qs)])
    np.testing.assert_allclose(found, end, atol=1e-8)


@pytest.mark.parametrize(
    "process, decay, density",
    [
        (NoiseProcess(2), 0, 0),
        (NoiseProcess(2, walk=3), 0, 9),
        (NoiseProcess(2, tau_s=5), 0.2, 1.6),
    ],
)
def test_noise_processes_equal_their_continuous_form(process, decay, density):
    Phi, _, Q = kf_ros.discretise(-decay, 0.3, Qs=density)
    assert process.discrete(0.3) == pytest.approx((Phi.item(), Q.item()))


def test_stability_controllability_and_observability_of_a_double_integrator():
    assert not kf_ros.is_stable(F) and kf_ros.is_stable(0.9 * F)
    assert kf_ros.is_stable(-F, continuous=True) and not kf_ros.is_stable(0.9 * F, continuous=True)
    assert kf_ros.is_controllable(F, B) and not kf_ros.is_controllable(F, [[1], [0]])
    assert kf_ros.is_observable(F, H) and not kf_ros.is_observable(F, [[0, 1]])
    assert kf_ros.is_observable(np.eye(5) + 1e-3 * np.eye(5, k=1), np.eye(1, 5))


def test_steady_state_is_where_the_filter_ends():
    running = KalmanFilter([0, 0], np.eye(2))
    for _ in range(500):
        running.predict(F, B @ B.T)
        running.update(0, H, 0.5)
    steady = kf_ros.steady_state(F, H, B @ B.T, 0.5)
    np.testing.assert_allclose(steady.updated, running.P)
    np.testing.assert_allclose(steady.gain, running.P @ H.T / 0.5)


def test_poles_land_where_they_are_placed():
    for closed in (
        F - B @ kf_ros.feedback_gain(F, B, [0.5, 0.6]),
        F - kf_ros.observer_gain(F, H, [0.5, 0.6]) @ H,
    ):
        np.testing.assert_allclose(np.sort(np.linalg.eigvals(closed)), [0.5, 0.6])


def test_lqr_equals_dynamic_programming():
    cost = np.eye(2)
    for _ in range(2000):
        gain = np.linalg.solve(0.3 + B.T @ cost @ B, B.T @ cost @ F)
        cost = np.eye(2) + F.T @ cost @ (F - B @ gain)
    np.testing.assert_allclose(kf_ros.lqr(F, B, np.eye(2), 0.3), gain)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: Gaussian([0, 0], np.eye(3)), "covariance must have shape"),
        (lambda: PLANE.map(np.eye(3)), "A must have shape"),
        (lambda: kf_ros.fuse([PLANE, Gaussian(0, 1)]), r"estimates\[1\]"),
        (lambda: kf_ros.discretise(F, 0.1, Qs=-np.eye(2)), "Qs is not a covariance"),
        (lambda: kf_ros.lqr(F, [[1, 2]], np.eye(2), 1), "B must have shape"),
        (lambda: kf_ros.observer_gain(F, [[0, 1]], [0.1, 0.2]), "H does not observe"),
        (lambda: kf_ros.fuse_on_grid([[0, 1]], [lambda x: 0 * x]), "widen axes"),
        (lambda: NoiseProcess(-1), "sigma"),
    ],
)
def test_errors_name_the_argument(call, message):
    with pytest.raises(ValueError, match=message):
        call()


ANGLES = st.tuples(
    *[st.one_of(st.floats(-3.1, 3.1), st.sampled_from([0, np.pi / 2, -np.pi / 2]))] * 3
)


@given(ANGLES, ANGLES)
def test_rotations_equal_scipy(rpy, vector):
    first, second = Rotation.from_euler("xyz", rpy), Rotation.from_rotvec(vector)
    product = rot.multiply(rot.quaternion_from_rpy(*rpy), rot.quaternion_from_vector(vector))
    for same in (
        rot.matrix_from_quaternion(product),
        Rotation.from_rotvec(rot.vector_from_quaternion(product)).as_matrix(),
        Rotation.from_euler("xyz", rot.rpy_from_quaternion(product)).as_matrix(),
    ):
        np.testing.assert_allclose(same, (first * second).as_matrix(), atol=1e-9)
    moved = Rigid((1, 2, 3), tuple(first.as_quat())).inverse().then(Rigid(vector))
    np.testing.assert_allclose(
        moved.xyz_m, first.inv().apply(np.subtract(vector, (1, 2, 3))), atol=1e-9
    )


@given(ANGLES, st.sampled_from([1.0, 1e-4]))
def test_the_left_jacobian_is_the_mean_of_the_rotation(direction, size):
    angle, vector = np.multiply(direction, size), np.array([1.0, -2.0, 3.0])
    mean = quad_vec(lambda share: Rotation.from_rotvec(share * angle).apply(vector), 0, 1)[0]
    np.testing.assert_allclose(rot.rotate_on_average(angle, vector), mean, atol=1e-8)
    np.testing.assert_allclose(rot.unrotate_on_average(angle, mean), vector, atol=1e-7)


@given(st.floats(-89, 89), st.floats(-180, 180), st.tuples(*[st.floats(-1e5, 1e5)] * 2))
def test_geodesy_agrees_with_pymap3d(latitude_deg, longitude_deg, east_north_m):
    datum, point = Datum(latitude_deg, longitude_deg, 300.0), (*east_north_m, 50.0)
    assert pymap3d.geodetic2enu(*datum.to_geodetic(*point), *datum) == pytest.approx(
        point, abs=1e-3
    )
    assert datum.to_map(*pymap3d.enu2geodetic(*point, *datum)) == pytest.approx(point, abs=1e-3)
