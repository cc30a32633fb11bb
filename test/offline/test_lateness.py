"""`kf_ros init` finds which control is stamped late, and by how much."""

import numpy as np
import pytest
from support.worlds import kf_ros, ns, readings, write_csv_log

from kf_ros import Config
from kf_ros.sim.drive import Drive


@pytest.mark.parametrize(
    "late_s, turns",
    [({}, True), ({"wheels": 0.4}, True), ({"wheels": 0.4}, False), ({"imu": 0.25}, True)],
)
def test_each_control_gets_its_own_offset(tmp_path, late_s, turns):
    drive = Drive(
        np.random.default_rng(0),
        60,
        lambda t: np.tanh(t / 2) ** 2 * (3 + np.sin(t / 1.3)),
        lambda t: turns * np.sin(t / 2) * np.tanh(t / 2),
    )
    stream = [r._replace(t_ns=r.t_ns + ns(late_s.get(r.sensor, 0))) for r in readings(drive)]
    output = tmp_path / "robot.yaml"
    kf_ros("init", write_csv_log(tmp_path / "log", stream), "--output", output)
    sensors = Config.load(output).sensors
    assert [sensors[name]["time_offset"] for name in ("imu", "twist", "gnss")] == pytest.approx(
        [-late_s.get("imu", 0), -late_s.get("wheels", 0), 0], abs=0.04
    )
