"""Runs the code of docs/own-model.md."""

import re
import sys

import numpy as np
import pytest
from scipy.linalg import block_diag
from support.worlds import ROOT, S, assert_same, kf_ros, read_csv, run, said

import kf_ros as api
from kf_ros import Config, Estimator, KalmanFilter, NoiseProcess, Reading, discretise

PAGE = (ROOT / "docs" / "own-model.md").read_text()
PYTHON, YAML = (
    re.findall(rf"(?s)```{language}\n(.*?)```", PAGE) for language in ("python", "yaml")
)


@pytest.fixture(autouse=True)
def modules(tmp_path, monkeypatch):
    for name, text in {
        "glider.py": PYTHON[0],
        "spring.py": PYTHON[1],
        "glider.yaml": YAML[0],
    }.items():
        (tmp_path / name).write_text(text)
        monkeypatch.delitem(sys.modules, name[:-3], raising=False)
    monkeypatch.syspath_prepend(tmp_path)


def flight():
    rng, speed, stream = np.random.default_rng(0), 24.0, []
    for k in range(1001):
        stream.append(Reading.imu(k * S // 50, "imu", (rng.normal(0.5, 0.1), None, None)))
        if not k % 5:
            stream.append(
                Reading(k * S // 50, "pitot", (rng.normal(speed**2, 4) + 300 * (k == 600),))
            )
        speed += (0.5 - 0.002 * speed**2) / 50
    return stream, speed


def test_the_glider_gets_late_data_and_outlier_handling(tmp_path):
    (stream, speed), config = flight(), Config.load(tmp_path / "glider.yaml")
    estimator = Estimator(config)
    estimate = run(estimator, stream)
    assert estimate.velocity_mps[0] == pytest.approx(speed, abs=0.15) and said(
        estimator, "pitot", "refused"
    )
    late = sorted(stream, key=lambda r: r.t_ns + S * (r.sensor == "pitot"))
    assert_same(run(Estimator(config), late), estimate, 0)


def test_the_glider_gets_the_offline_tools(tmp_path):
    stream, speed = flight()
    (tmp_path / "log").mkdir()
    for name, column in (("imu", "ax"), ("pitot", "value")):
        rows = "".join(f"{r.t_ns / S},{r.values[0]}\n" for r in stream if r.sensor == name)
        (tmp_path / "log" / f"{name}.csv").write_text(f"t,{column}\n{rows}")
    more = ("--smooth", "-o", "o.csv", "--report", "r.html")
    assert kf_ros("replay", "log", "--config", "glider.yaml", *more, cwd=tmp_path).returncode == 0
    assert read_csv(tmp_path / "o.csv")["vx"][[0, -1]] == pytest.approx((24, speed), abs=0.2)
    assert re.search(
        "position +NOT observable", kf_ros("check", "glider.yaml", cwd=tmp_path).stdout
    )


def test_a_linear_system_with_a_correlated_sensor_error_equals_the_augmented_filter():
    ruler = {
        "type": "spring:Ruler",
        "noise": 0.2,
        "bias": {"sigma": 0.3, "tau": 4},
        "adaptive": False,
        "soft_threshold": 6,
    }
    estimator = Estimator({"model": "spring:Spring", "sensors": {"ruler": ruler}})
    Phi, _, Q = discretise([[0, 1], [-4, -0.1]], 0.25, Qs=np.diag([0, 0.01]))
    decay, wander = NoiseProcess(0.3, 4).discrete(0.25)
    expected = KalmanFilter(np.zeros(3), np.diag([1, 1, 0.09]))
    for k in range(40):
        if k:
            expected.predict(block_diag(Phi, decay), block_diag(Q, wander))
        expected.update(np.cos(k / 2), [[1, 0, 1]], 0.04)
        estimator.add(Reading(k * S // 4, "ruler", (np.cos(k / 2),)))
    state = estimator.state(39 * S // 4).values()
    np.testing.assert_allclose([each.mean.item() for each in state], expected.x, atol=1e-9)
    np.testing.assert_allclose(
        [each.covariance.item() for each in state], expected.P.diagonal(), atol=1e-9
    )


def test_a_disturbance_learns_a_current():
    sensors = {"log": {"type": "twist", "speed_scale.sigma": 0}, "fix": {"type": "pose"}}
    estimator = Estimator(
        {
            "model": "point",
            "sensors": sensors,
            "disturbances": {"current": {"state": "position", "sigma": 0.3, "tau": 600}},
        }
    )
    stream = (
        r
        for k in range(300)
        for r in (
            Reading.twist(k * S // 5, "log", 1.0, 0.0),
            Reading.pose(k * S // 5, "fix", (k / 5, 0.04 * k)),
        )
    )
    run(estimator, stream)
    assert estimator.state(60 * S)["disturbance.current"].mean == pytest.approx((0, 0.2), abs=0.02)


@pytest.mark.parametrize(
    "old, new, words",
    [
        ("return [position + velocity * dt_s, ", "return [", "the result of step must have 2"),
        ("0.01 * dt_s", "-1", "process_noise is not a covariance"),
        ('state["velocity"]', 'state["speed"]', "the blocks are position, velocity"),
        ("Glider(Model)", "Glider", "must derive from kf_ros.Model"),
    ],
)
def test_a_mistake_in_a_class_is_named(tmp_path, old, new, words):
    (tmp_path / "glider.py").write_text(PYTHON[0].replace(old, new))
    with pytest.raises(api.InputError, match=words):
        Estimator(Config.load(tmp_path / "glider.yaml"))


def test_the_page_runs_and_lists_the_whole_api():
    exec(PYTHON[2], {})
    assert [name for name in api.__all__ if f"`{name}" not in PAGE] == []
