"""Mistakes in a user's own files, which leave them readable. Each must be named."""

import pytest
import yaml
from support.troubles import BEACONS, changed, setting, yard
from support.worlds import S, estimator, parameters, readings, run, said, weave, write_csv_log

from kf_ros import Estimator, InputError
from kf_ros.offline.logs.csv_clocks import clock_faults
from kf_ros.sim.drive import merged


def config_file(tmp_path, given):
    (path := tmp_path / "robot.yaml").write_text(
        yaml.safe_dump({"/**": {"ros__parameters": given}})
    )
    return path


def test_a_file_on_another_clock_is_named_unless_an_offset_mends_it(cli, tmp_path):
    stream = [r._replace(t_ns=r.t_ns + 10**6 * S * (r.sensor == "gps")) for r in readings(weave(6))]
    log, output = write_csv_log(tmp_path / "log", stream), tmp_path / "o.csv"
    for command in (["init", log], ["replay", log, "-o", output]):
        assert cli(*command)[1].count("gnss.csv: its times (100000") == 1
    mended = config_file(tmp_path, parameters(gps={"time_offset": -1e6}))
    assert "its times" not in cli("replay", log, "--config", mended, "-o", output)[1]


@pytest.mark.parametrize("step_ns, count", [(20 * S, 1), (S, 0), (20 * S + 1, 0)])
def test_whole_numbers_in_large_steps_may_be_milliseconds(step_ns, count):
    assert len([*clock_faults({"imu.csv": range(0, 100 * step_ns, step_ns)})]) == count


def test_files_and_columns_that_are_not_recognised_are_listed(cli, tmp_path):
    log = write_csv_log(tmp_path / "log", readings(weave(4)))
    assert "Not used" not in cli("init", log)[1]
    (log / "gnss.csv").rename(log / "gps.csv")
    (log / "twist.csv").write_text((log / "twist.csv").read_text().replace("vx", "speed"))
    text = cli("init", log)[1]
    assert "Not used: gps.csv;" in text and "Not used: speed in twist.csv;" in text


@pytest.mark.parametrize(
    "sensor, axis, factor, words",
    [("wheels", 5, 57.3, "so it is in degrees"), ("gps", 0, 1e7, "decimal degrees")],
)
def test_init_names_a_unit_that_no_setting_mends(cli, tmp_path, sensor, axis, factor, words):
    stream = readings(yard(12))
    assert words not in cli("init", write_csv_log(tmp_path / "sound", stream))[1]
    stream = changed(stream, sensor, setting(axis, lambda value: value * factor))
    assert words in cli("init", write_csv_log(tmp_path / "wrong", stream))[1]


def test_the_truth_may_be_any_file_and_one_that_does_not_fit_says_so(cli, tmp_path):
    drive, truth = weave(6), tmp_path / "mocap.csv"
    log = write_csv_log(tmp_path / "log", merged([readings(drive), drive.truth()]))
    replay = ("replay", log, "-o", tmp_path / "o.csv", "--truth", truth)
    assert "there is no file" in cli(*replay)[1]
    (log / "truth.csv").rename(truth)
    assert "Against the truth" in cli(*replay)[1]
    assert cli("replay", log, "-o", truth, "--truth", truth)[0] == 2
    truth.write_text("t,x,y\n900,0,0\n901,0,0\n")
    assert "shares no time" in cli(*replay)[1]


@pytest.mark.parametrize("factor", [1, 100, 1000])
def test_ranges_in_another_unit_are_named(factor):
    drive, filter_ = yard(15), estimator("planar", "wheels uwb", uwb={"beacons": BEACONS})
    stream = merged([readings(drive, "wheels"), drive.ranges("uwb", 5, 0.06, BEACONS)])
    run(filter_, changed(stream, "uwb", setting(0, lambda range_m: range_m * factor)))
    assert said(filter_, "uwb", "must be in metres") == (factor > 1)


@pytest.mark.parametrize(
    "imu, words", [({"heading_offset": 90}, "radians"), ({"mount_xyz": [300, 0, 800]}, "metres")]
)
def test_check_warns_of_a_setting_in_another_unit(cli, tmp_path, imu, words):
    code, text = cli("check", config_file(tmp_path, parameters(imu=imu)))
    assert code == 0 and f"must be in {words}" in text


@pytest.mark.parametrize(
    "given, words",
    [("robot.yaml", "Config.load"), (parameters() | {"uwb": {"type": "range"}}, "indent it")],
)
def test_parameters_in_the_wrong_place_get_the_remedy(given, words):
    with pytest.raises(InputError, match=words):
        Estimator(given)
