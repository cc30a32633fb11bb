"""`kf_ros init` and `tune` find which control is stamped late, and by how much."""

import numpy as np
import pytest
from support.worlds import kf_ros, ns, read_csv, readings, write_csv_log

from kf_ros import Config
from kf_ros.offline.logs.opening import open_log
from kf_ros.offline.tuning.lateness import late_controls
from kf_ros.sim.drive import Drive


def write_late_log(folder, late_s, turns, duration_s=60, **fixes):
    drive = Drive(
        np.random.default_rng(0),
        duration_s,
        lambda t: np.tanh(t / 2) ** 2 * (3 + np.sin(t / 1.3)),
        lambda t: turns * np.sin(t / 2) * np.tanh(t / 2),
    )
    stream = [
        r._replace(t_ns=r.t_ns + ns(late_s.get(r.sensor, 0))) for r in readings(drive, **fixes)
    ]
    return write_csv_log(folder, stream)


def offsets_s(path):
    return [Config.load(path).sensors[name]["time_offset"] for name in ("imu", "twist", "gnss")]


@pytest.mark.parametrize(
    "late_s, turns",
    [({}, True), ({"wheels": 0.4}, True), ({"wheels": 0.4}, False), ({"imu": 0.25}, True)],
)
def test_each_control_gets_its_own_offset(tmp_path, late_s, turns):
    output = tmp_path / "robot.yaml"
    kf_ros("init", write_late_log(tmp_path / "log", late_s, turns), "--output", output)
    assert offsets_s(output) == pytest.approx(
        [-late_s.get("imu", 0), -late_s.get("wheels", 0), 0], abs=0.04
    )


def test_tune_finds_two_controls_that_are_differently_late(tmp_path):
    log = write_late_log(tmp_path / "log", {"imu": 0.2, "wheels": 0.6}, True, 30, gps_sigma=0.05)
    sensors = {name: {"type": name} for name in ("imu", "twist", "gnss")}
    (tmp_path / "in.yaml").write_text(Config({"model": "planar", "sensors": sensors}).as_yaml())
    kf_ros("tune", log, "--config", tmp_path / "in.yaml", "--output", tmp_path / "out.yaml")
    assert offsets_s(tmp_path / "out.yaml") == pytest.approx([-0.2, -0.6, 0], abs=0.06)


@pytest.mark.parametrize("off_s", [0.0, 0.2, 0.8])
def test_given_offsets_end_right_though_the_accelerometer_leads_the_gyro(tmp_path, off_s):
    """The wheels' lag behind the accelerometer is then not their lag behind the gyro."""
    folder = write_late_log(tmp_path, {"imu": 0.2, "wheels": 0.5}, True, gps_sigma=0.05)
    imu, twist = read_csv(folder / "imu.csv"), read_csv(folder / "twist.csv")
    imu["ax"] = np.interp(imu["t"] + 0.15, imu["t"], imu["ax"])
    for name, rows in (("imu", imu), ("twist", twist[["t", "vx"]])):
        header = ",".join(rows.dtype.names)
        np.savetxt(folder / f"{name}.csv", rows, delimiter=",", header=header, comments="")
    sensors = {name: {"type": name} for name in ("imu", "twist", "gnss")}
    sensors["imu"]["time_offset"], sensors["twist"]["time_offset"] = -0.2, off_s - 0.5
    found = late_controls(open_log(folder), Config({"model": "planar", "sensors": sensors}))
    assert found == pytest.approx({"twist": -0.5} if off_s else {}, abs=0.06)
