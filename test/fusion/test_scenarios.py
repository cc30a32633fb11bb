"""Monte Carlo consistency of each scenario, and the figures that it must reach."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from support.worlds import S, chi2_bounds, only_swept, run, swept

from kf_ros import Config, Estimator, KalmanFilter, discretise
from kf_ros.resources import config_file
from kf_ros.sim.catalogue import make_scenario
from kf_ros.sim.faults import delivered
from kf_ros.sim.scenario import TRUTH
from kf_ros.sim.trial import run_docking, run_trial


@pytest.mark.parametrize(
    "radar, sigmas", [(False, (0.733, 0.0546, 0.00169)), (True, (0.254, 0.00268, 0.0000868))]
)
def test_car_is_at_the_optimum(radar, sigmas):
    car = make_scenario("car", radar=radar)
    estimator = Estimator(car.config())
    run_trial(estimator, car.events(60))
    state = estimator.state(60 * S)
    assert [each.covariance.item() ** 0.5 for each in state.values()] == pytest.approx(
        sigmas, rel=3e-3
    )
    assert state["imu.accel_bias"].mean == pytest.approx(0.7, abs=4 * sigmas[2])


@pytest.mark.parametrize(
    "name, options, duration_s, runs",
    [
        ("car", {"control_rate": 20}, 30, 60),
        ("car", {"control_rate": 20, "radar": True}, 30, 60),
        ("car", {"control_rate": 50, "accel_error": "scale"}, 30, 60),
        ("vacuum", {"control_rate": 50}, 30, 40),
        ("rover", {}, 60, 20),
        ("road", {}, 95, 20),
        pytest.param("drone", {}, 30, 10, marks=only_swept),
        ("tracker", {}, 15, 40),
        ("tracker", {"velocity": "known", "sensors": 7}, 15, 40),
    ],
)
def test_nees_and_nis_are_within_their_bounds(name, options, duration_s, runs):
    axes, nees, nis = 1 if name == "car" else 2, [], []
    runs = swept(runs // 4, runs)

    def hear(outcome):
        if outcome.measurement.locates and outcome.sample.t_ns > duration_s * S / 2:
            nis.extend(outcome.fit.white**2)

    for seed in range(runs):
        scenario = make_scenario(name, seed, **options)
        trial = run_trial(Estimator(scenario.config(), _listener=hear), scenario.events(duration_s))
        nees.append(trial.nees(axes)[[-duration_s // 2, -duration_s // 10, -1]])
    low, high = chi2_bounds(runs, axes)
    assert (low < np.mean(nees, axis=0)).all() and (np.mean(nees, axis=0) < high).all()
    low, high = chi2_bounds(len(nis), 1)
    assert low < np.mean(nis) < high


def test_vacuum_finds_itself_from_any_start():
    errors = []
    for seed in range(swept(40, 200)):
        vacuum = make_scenario("vacuum", seed, control_rate=10)
        errors.append(run_trial(Estimator(vacuum.config()), vacuum.events(50), 50).horizontal_m[-1])
    assert max(errors) < 0.5
    assert np.sqrt(np.mean(np.square(errors))) <= 0.12


def test_vacuum_docks():
    seeds = range(swept(5, 20))
    robots = (make_scenario("vacuum", seed, dock=True, control_rate=10) for seed in seeds)
    assert np.mean([run_docking(robot) < 0.15 for robot in robots]) >= 0.95


def test_sequential_updates_equal_one_stacked_update():
    tracker = make_scenario("tracker", sensors=9)
    cameras = {
        name: each.given for name, each in tracker.config().sensors.items() if "camera" in name
    }
    sensors = {name: {**given, "soft_threshold": 6} for name, given in cameras.items()}
    initial = {"position": {"sigma": 30}}
    estimator = Estimator({**tracker.config().given, "sensors": sensors, "initial": initial})
    seen = [each for each in tracker.events(5) if each.sensor in cameras]
    stacked = KalmanFilter(np.zeros(4), np.diag([900, 900, 100, 100]))
    Phi, _, Q = discretise(np.eye(4, k=2), 0.5, Qs=np.diag([0, 0, 0.04, 0.04]))
    for k, together in enumerate(np.reshape([each.values[:2] for each in seen], (10, -1))):
        if k:
            stacked.predict(Phi, Q)
        stacked.update(together, np.vstack([np.eye(2, 4)] * 5), block_diag(*[np.eye(2)] * 5))
    estimate = run(estimator, seen)
    np.testing.assert_allclose(estimate.position_m[:2], stacked.x[:2], atol=1e-9)
    np.testing.assert_allclose(estimate.covariance[:2, :2], stacked.P[:2, :2], atol=1e-8)


def test_shipped_tracker_file_is_the_default_network():
    assert (
        make_scenario("tracker").config().flat() == Config.load(config_file("tracker.yaml")).flat()
    )


def test_rover_shrugs_off_dropouts_outliers_and_latency():
    rover = make_scenario("rover", 3)
    events, kinds = list(rover.events(60)), {"gps": "gnss", "uwb": "range"}
    faulty = [each for _, each in delivered(events, kinds, 3, 0.2, 0.1, 0.4)]
    assert [each.t_ns for each in faulty] != sorted(each.t_ns for each in faulty)
    assert sum(each.sensor == "uwb" for each in faulty) == pytest.approx(0.8 * 240, abs=25)
    assert run_trial(Estimator(rover.config()), faulty).horizontal_m[30:].max() < 0.6


def test_a_seed_fixes_the_readings():
    first, again, other = ([*make_scenario("road", seed).events(1)] for seed in (1, 1, 2))
    assert first == again != other and any(each.sensor == TRUTH for each in first)
