"""Every assembled model, lever arms and calibration included, against finite differences."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support.worlds import assert_valid, estimator

from kf_ros.fusion.controls.inputs import Inputs, Term
from kf_ros.fusion.controls.lost import Lost
from kf_ros.models.inertial import CURVATURE_S, Inertial
from kf_ros.models.no_slip import AT_BASE_LINK, NoSlip
from kf_ros.models.planar import Planar
from kf_ros.sensors.agreement import Agreement
from kf_ros.sensors.control import Sample
from kf_ros.sensors.speed import Speed

ARM = {"mount_xyz": [0.4, -0.3, 0.8]}
SENSORS = {
    "rail": "imu wheels gps uwb pose",
    "point": "wheels gps uwb pose",
    "planar": "imu wheels gps uwb pose",
    "inertial": "imu wheels gps uwb pose",
    "constant_velocity": "wheels gps uwb pose",
}


def assembled(model, arm=True):
    more = {
        "gps": ARM if arm else {},
        "uwb": {**ARM, "position": [3, 4, 2], "delay.sigma": 0.1},
        "pose": ARM,
    }
    if "imu" in SENSORS[model]:
        more["imu"] = {**(ARM if arm else {}), "use_orientation": True, "accel_scale.sigma": 0.1}
    wind = {"wind": {"state": "position", "sigma": 1.0, "tau": 3.0}} if model != "inertial" else {}
    if model == "inertial" and not arm:
        more["pose"] = {"differential": True}
    return estimator(model, SENSORS[model], disturbances=wind, **more).system


def differences(function, system, x):
    step = np.eye(len(x)) * 1e-6
    return np.transpose(
        [
            (function(system.model.retract(x, d)) - function(system.model.retract(x, -d))) / 2e-6
            for d in step
        ]
    )


def points(system, case):
    rng = np.random.default_rng(1)
    x, u = 0.1 * rng.normal(size=system.layout.size), rng.normal(size=len(system.sources))
    x[: system.model_size] *= 8
    if case == "at rest":
        x, u = 0 * x, 0 * u
    if case == "facing west" and system.model.yaw_index is not None:
        x[system.model.yaw_index] = np.pi
    terms = [Term(i, 1.0, u[i], sources[0]) for i, sources in enumerate(system.sources)]
    return x, Inputs(terms, [0.0] * len(u), [])


CASES = pytest.mark.parametrize("case", ["moving", "at rest", "facing west"])
MODELS = pytest.mark.parametrize("model", SENSORS)


@MODELS
@CASES
@pytest.mark.parametrize("lost", ["", "av"], ids=["live", "no speed or force"])
def test_step_jacobian(model, case, lost):
    system = assembled(model)
    x, inputs = points(system, case)
    gone = [i for i, name in enumerate(system.model.controls) if name[0] in lost]
    live = [term for term in inputs.terms if term.control not in gone]
    inputs = inputs._replace(terms=live, lost=[Lost(i, 0, aided_spread=1.0) for i in gone])
    after, F, *_ = system.predict(x, inputs, 0.02, system.processes, True)

    def change(x):
        return system.model.difference(
            system.predict(x, inputs, 0.02, system.processes, True)[0], after
        )

    found = differences(change, system, x)
    if system.surge_index is not None:
        found[system.surge_index] = 0.0  # it is an input, taken as known
    np.testing.assert_allclose(F, found, atol=1e-4 if model != "inertial" or lost else 1e-5)


@MODELS
@CASES
def test_control_jacobian_and_noise(model, case):
    system = assembled(model)
    x, inputs = points(system, case)
    own, u = x[: system.model_size], np.array([term.reading for term in inputs.terms])
    after, _, B = system.model.linearise(own, u, 0.02)
    for column, step in zip(B.T, np.eye(len(u)) * 1e-6):
        ahead, behind = (
            system.model.difference(system.model.step(own, u + d, 0.02), after)
            for d in (step, -step)
        )
        np.testing.assert_allclose(column, (ahead - behind) / 2e-6, atol=1e-5)
    Q = system.predict(x, inputs._replace(variances=[0.1] * len(u)), 0.02, system.processes, True)[
        2
    ]
    assert_valid((Q + Q.T) / 2)


@MODELS
@CASES
@pytest.mark.parametrize("arm", [True, False])
def test_measurement_jacobians(model, case, arm):
    system = assembled(model, arm)
    x, inputs = points(system, case)
    for each in system.measurements.values():
        values = (0.7, 0.9, 0.2) if isinstance(each, Agreement) else (0.3,) * each.model.size
        source = AT_BASE_LINK if isinstance(each.model, NoSlip) and not arm else 0
        noise = tuple(1e-18 * np.eye(each.model.size).ravel())  # some allow for it in the slope
        sample = Sample(0, each.part, source, values, noise)
        # A speed is linear in the gain, and is then put back in the reading's unit.
        held = x[each.scale_index] if isinstance(each, Speed) else None

        def linearise(x, each=each, sample=sample):
            return each.linearise(system.view(x, 1e-18 * np.eye(len(x)), inputs), sample)

        def expected(x, each=each, linearise=linearise, held=held):
            unit = 1.0 if held is None else (1 - x[each.scale_index]) / (1 - held)
            return -linearise(x)[0] * unit

        found = differences(expected, system, x)
        if system.surge_index is not None:
            found[:, system.surge_index] = 0.0
        if (
            isinstance(each, Agreement)
            and each.second is None
            and each.first.scale_index is not None
        ):
            found[:, each.first.scale_index] = linearise(x)[1][:, each.first.scale_index]
        np.testing.assert_allclose(linearise(x)[1], found, atol=1e-6, err_msg=each.name)


@MODELS
def test_range_is_finite_on_the_beacon(model):
    sensors = {"rail": "imu", "inertial": "imu"}.get(model, "wheels") + " uwb"
    system = estimator(model, sensors, uwb={"position": [0, 0, 0]}).system
    x, inputs = points(system, "at rest")
    each, view = (
        next(a for a in system.measurements.values() if a.label == "range"),
        system.view(x, np.eye(len(x)), inputs),
    )
    innovation, H = each.linearise(view, Sample(0, each.part, 0, (0.1,), ()))
    assert np.isfinite([*innovation, *H.flat, each.model.curvature_variance(view, 0)]).all()


def test_planar_step_is_the_exact_arc():
    after = Planar(lambda _: 0.0).step(np.zeros(3), np.array([2.0, 0.0, np.pi / 2]), 1.0)
    np.testing.assert_allclose(after, [4 / np.pi, 4 / np.pi, np.pi / 2])


def test_strapdown_equals_integration():
    u, model = np.array([0.5, -0.3, 9.9, 0.2, -0.1, 0.4]), Inertial(0.0, 0.02)
    x = np.array([0, 0, 0, 5.0, 1.0, 0.0, 0.1, 0.2, 1.0, 0, 0])

    def slope(t, y):
        attitude = Rotation.from_rotvec([0.1, 0.2, 1.0]) * Rotation.from_rotvec(u[3:] * t)
        return [*y[3:], *(attitude.apply(u[:3]) - [0, 0, 9.80665])]

    end = solve_ivp(slope, (0, 2), x[:6], rtol=1e-10, atol=1e-10).y[:, -1]
    for _ in range(100):
        x = model.step(x, u, 0.02)
    np.testing.assert_allclose(x[:6], end, atol=1e-3)


def test_the_strapdowns_curvature_is_what_its_jacobian_misses():
    model, x, u = Inertial(0.0, 0.02), np.zeros(11), np.array([0, 0, 9.80665, 0, 0, 0])
    sigmas = np.zeros(11)
    sigmas[6:9] = 0.02, 0.03, 0.1
    after, F, _ = model.linearise(x, u, 1.0)
    missed_m = [
        (model.step(model.retract(x, error), u, 1.0) - after - F @ error)[:2]
        for error in np.random.default_rng(0).normal(size=(4000, 11)) * sigmas
    ]
    Q = np.zeros((11, 11))
    model.add_curvature(Q, F, np.diag(sigmas**2), 1.0)
    # A steady acceleration moves it by half of itself in a second.
    np.testing.assert_allclose(np.var(missed_m, axis=0), Q.diagonal()[3:5] / CURVATURE_S / 4, 0.15)
