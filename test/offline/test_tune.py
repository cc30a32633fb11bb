import numpy as np
import pytest
from scipy.signal import lfilter
from support.worlds import ns, only_swept, parameters, write_csv_log

from kf_ros import Config
from kf_ros.core.processes import NoiseProcess
from kf_ros.offline.logs.opening import open_log
from kf_ros.offline.tuning.candidates import Candidates
from kf_ros.offline.tuning.noise_fit import PASSES, NoiseFit
from kf_ros.offline.tuning.objective import HELD_OUT_S, SEARCHED_S, Outcome, evaluate_log
from kf_ros.offline.tuning.tuner import confirmed, pruned
from kf_ros.sim.drive import Drive, merged

TRUE = {
    "imu.gyro_noise": 0.01,
    "wheels.speed_noise": 0.05,
    "wheels.turn_noise": 0.04,
    "gps.noise": 0.4,
}
TEXT = """# my robot
/**:
  ros__parameters:
    frequency: 25  # keep this
    sensors:
      imu: {{type: imu, gyro_noise: {}}}
      wheels:
        type: twist
        timing: sample
        speed_noise: {}
        turn_noise: {}
      gps: {{type: gnss, noise: {}}}
"""


def tuned(cli, folder, factor, duration_s, *more, late_s=0.0):
    drive = Drive(
        np.random.default_rng(1),
        duration_s,
        lambda t: 4 + 3 * np.sin(t / 2),
        lambda t: 1 + np.sin(t / 4),
    )
    fixes = (r._replace(t_ns=r.t_ns + ns(late_s)) for r in drive.gnss("gps", 2, 0.4))
    stream = merged(
        [drive.imu("imu", 20, (0.1, 0.01)), drive.twist("wheels", 10, (0.05, 0.04)), fixes]
    )
    log = write_csv_log(folder / "log", stream, stated=False)
    (folder / "in.yaml").write_text(TEXT.format(*(factor * sigma for sigma in TRUE.values())))
    code, text = cli(
        "tune", log, "--config", folder / "in.yaml", "--output", folder / "out.yaml", *more
    )
    assert code == 0 and "before" in text and "after" in text
    return Config.load(folder / "out.yaml").flat()


@only_swept
@pytest.mark.parametrize("factor", [0.1, 10])
def test_noise_ten_times_wrong_and_a_time_offset_are_recovered(cli, tmp_path, factor):
    found = tuned(cli, tmp_path, factor, 100, late_s=0.3)
    assert {key: found[f"sensors.{key}"] for key in TRUE} == pytest.approx(TRUE, rel=0.3)
    assert found["sensors.gps.time_offset"] == pytest.approx(-0.3, abs=0.05)
    assert not any(found.get(f"sensors.{name}.time_offset") for name in ("imu", "wheels"))
    text = (tmp_path / "out.yaml").read_text()
    assert "# my robot" in text and "frequency: 25  # keep this" in text


@only_swept
@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_declared_disturbance_is_fitted(cli, tmp_path, factor):
    rng, sigma_mps, tau_s = np.random.default_rng(1), 0.3, 3.0
    drive = Drive(rng, 150, lambda t: 2 + np.sin(t / 2), lambda t: np.sin(t / 4))
    Phi, Q = NoiseProcess(sigma_mps, tau_s).discrete(1 / drive.rate_hz)
    current_mps = lfilter([Q**0.5], [1, -Phi], rng.normal(size=(len(drive.t_s), 2)), axis=0)
    drive.position[:, :2] += current_mps.cumsum(axis=0) / drive.rate_hz
    stream = merged([drive.twist("wheels", 5, (0.02, 0.005)), drive.gnss("gps", 2, 0.05)])
    current = {"state": "position", "sigma": factor * sigma_mps, "tau": tau_s}
    given = parameters(sensors="wheels gps", gps={"drift.sigma": 0}, disturbances={"sea": current})
    (tmp_path / "in.yaml").write_text(Config(given).as_yaml())
    log = write_csv_log(tmp_path / "log", stream)
    assert cli("tune", log, "--config", tmp_path / "in.yaml", "-o", tmp_path / "out.yaml")[0] == 0
    found = Config.load(tmp_path / "out.yaml").flat()
    assert found["disturbances.sea.sigma"] == pytest.approx(sigma_mps, rel=0.3)


def test_of_two_moves_that_mend_the_same_thing_one_is_undone():
    def outcomes(candidates):
        costs = (10 * (c["a"] == c["b"] == 1) + 5 * (c["c"] == 1) for c in candidates)
        return [Outcome([cost] * 10) for cost in costs]

    best = Outcome([0] * 10)
    kept, outcome = pruned(dict.fromkeys("abc", 3), best, dict.fromkeys("abc", 1), outcomes)
    assert kept == {"a": 1, "b": 3, "c": 3} and outcome.cost == 0


@pytest.mark.parametrize(("value", "is_kept"), [(0.8, True), (1.0, True), (1.3, False)])
def test_a_move_must_hold_in_outages_that_the_search_did_not_see(value, is_kept):
    def held_out(candidates):
        return [Outcome(withheld_m2={(k,): c["a"] ** 2 for k in range(8)}) for c in candidates]

    assert confirmed({"a": value}, {"a": 1.0, "b": 2.0}, held_out) == is_kept


def test_the_check_withholds_other_fixes_than_the_search(tmp_path):
    drive = Drive(np.random.default_rng(0), 60, lambda t: 2 + 0 * t, lambda t: 0.2 + 0 * t)
    sensors = {"wheels": {"type": "twist"}, "gps": {"type": "gnss"}}
    wheels, fixes = drive.twist("wheels", 10, (0.02, 0.01)), list(drive.gnss("gps", 1, 0.1))
    fixes[27] = fixes[27]._replace(values=(fixes[27].values[0] + 1e-3, *fixes[27].values[1:]))
    log = open_log(write_csv_log(tmp_path / "log", merged([wheels, iter(fixes)])))
    config = log.completed(Config({"sensors": sensors}))
    saw_it = [
        max(evaluate_log(log, config, start_s).withheld_m2.values()) > 500
        for start_s in (SEARCHED_S, *HELD_OUT_S)
    ]
    assert saw_it == [False, False, True]


def test_a_gain_counts_only_if_it_is_spread_over_the_log():
    given, rng = Outcome([100.0] * 10), np.random.default_rng(0)
    assert Outcome([99.0] * 10).beats(given) and not Outcome([99.9] * 10).beats(given)
    assert not Outcome([0.0] * 2 + [100.0] * 8).beats(given)
    by_chance = [Outcome(list(rng.normal(100, 30, 10))).beats(given) for _ in range(1000)]
    assert np.mean(by_chance) < 0.04
    broken = Outcome([np.inf] + [0.0] * 9)
    assert given.beats(broken) and not broken.beats(given) and not broken.beats(broken)


def test_one_lucky_outage_does_not_hide_that_the_others_got_worse():
    def outages(*errors_m):
        return Outcome(withheld_m2={(k,): error_m**2 for k, error_m in enumerate(errors_m)})

    given, lucky = outages(30, *[1.0] * 11), outages(10, *[1.3] * 11)
    assert lucky.coasts_worse(given) and not given.coasts_worse(lucky)
    assert not outages(2, 2, 2).coasts_worse(outages(1, 1, 1))
    assert len(Outcome().add(Outcome([0.0], 0, {(0,): 1.0})).add(given).withheld_m2) == 13


@pytest.mark.parametrize(("sigma", "accel", "gyro"), [(0.01, 0.1, 0.0025), (0.3, 0.3, 0.01)])
def test_a_smooth_imu_is_not_taken_for_an_exact_one(tmp_path, sigma, accel, gyro):
    drive = Drive(np.random.default_rng(0), 60, lambda t: 1 + t / 10, np.sin)
    stream = merged([drive.imu("imu", 10, (sigma, sigma / 30)), drive.gnss("gps", 1, 0.5)])
    log = open_log(write_csv_log(tmp_path, stream, stated=False))
    config = Config(parameters("inertial", sensors="imu gps"))
    found = Candidates([log], config).measured(config)
    assert found["sensors.imu.accel_noise"] == pytest.approx(accel, rel=0.2)
    assert found["sensors.imu.gyro_noise"] == pytest.approx(gyro, rel=0.2)


@only_swept
def test_a_dask_cluster_gives_the_same_result(cli, tmp_path):
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        on_cluster = tuned(cli, tmp_path, 10, 10, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 5
    assert on_cluster == tuned(cli, tmp_path, 10, 10, "--jobs", 1)


def test_the_config_is_not_overwritten_unasked(cli, csv_log, tmp_path):
    (tmp_path / "in.yaml").write_text(TEXT.format(*TRUE.values()))
    code, text = cli(
        "tune", csv_log, "--config", tmp_path / "in.yaml", "--output", tmp_path / "in.yaml"
    )
    assert code == 2 and "is an input" in text


@pytest.mark.parametrize(
    "sensor, given, white, fitted",
    [
        ("gps", 1.6, 0.09, 1.6),
        ("gps", 0.02, 0.01, 0.02),
        ("gps", 16, 0.09, 1.6),
        ("gps", 1.6, 0.4, 0.4),
        ("uwb", 0.3, 0.025, 0.3),
        ("uwb", 0.003, 0.025, 0.025),
        ("uwb", 1.0, 0.1, 0.1),
    ],
)
def test_little_jitter_is_not_taken_for_a_small_error(sensor, given, white, fitted):
    config = Config(parameters(sensors=f"wheels {sensor}", **{sensor: {"noise": given}}))
    fit = NoiseFit(config.sensors[sensor], "noise")
    for _ in range(PASSES):
        fit.learn(white**2, 0.2 * white**2)
    assert fit.sigma == pytest.approx(fitted)
