import csv
import shutil

import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes
from support.worlds import SHARED, S, needs_shared, write_csv_log

from kf_ros import Config, Reading
from kf_ros.sim.drive import Drive, merged

BEACONS = {"a": (9, 2, 0), "b": (-8, 13, 0), "c": (6, 17, 0), "d": (-10, -4, 0), "e": (1, -9, 0)}


def drive_log(folder, seed=0, turn_radps=0.15, sensors="wheels", beacons=BEACONS):
    rng = np.random.default_rng(seed)
    drive = Drive(rng, 90, lambda t: np.tanh(t), lambda t: turn_radps * (t + 4 * np.sin(t / 5)))
    ranges = []
    for k in range(5, 890):
        name = list(beacons)[k % len(beacons)]
        true_m = np.linalg.norm(drive.position[round(k / 10 * drive.rate_hz)] - beacons[name])
        range_m = 1.05 * true_m + 0.2 + rng.normal(0, 0.08) + 5 * (rng.random() < 0.05)
        ranges.append(Reading(k * S // 10, "uwb", (range_m, 0, 0), (), name))
    streams = {"wheels": drive.twist("wheels", 20, (0.02, 0.02)), "gps": drive.gnss("gps", 2, 0.05)}
    return write_csv_log(folder, merged([ranges, *(streams[each] for each in sensors.split())]))


def places(path):
    with path.open() as rows:
        return {row["beacon"]: [float(row[k]) for k in "xyz"] for row in csv.DictReader(rows)}


def worst_after_alignment(found, true):
    a, b = (np.array([each[name][:2] for name in true], float) for each in (found, true))
    a, b = a - a.mean(axis=0), b - b.mean(axis=0)
    turn = orthogonal_procrustes(a, b)[0]
    assert np.linalg.det(turn) > 0
    return np.linalg.norm(a @ turn - b, axis=1).max()


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_beacons_and_the_scale_despite_outliers(cli, tmp_path, seed):
    log, report = drive_log(tmp_path / "log", seed), tmp_path / "r.html"
    code, text = cli("survey", log, "-o", tmp_path / "b.csv", "--report", report)
    assert code == 0 and "robot's start" in text and "95% ellipses" in report.read_text()
    assert worst_after_alignment(places(tmp_path / "b.csv"), BEACONS) < 0.2
    assert float(text.split("Ranges read ")[1][:5]) == pytest.approx(1.05, abs=0.015)


def test_with_fixes_they_are_in_the_map_and_the_users_file_is_filled_in(cli, tmp_path):
    high = {name: (x, y, 4.0) for name, (x, y, _) in BEACONS.items()}
    log = drive_log(tmp_path / "log", sensors="wheels gps", beacons=high)
    given, filled = tmp_path / "robot.yaml", tmp_path / "filled.yaml"
    assert "kf_ros survey" in cli("init", log, "-o", given)[1]
    assert cli("survey", log, "--config", given, "-o", filled)[0] == 0
    found = Config.load(filled).sensors["range"].under("beacons")
    assert max(np.hypot(*np.subtract(found[name], high[name])[:2]) for name in high) < 0.6
    assert found["a"][2] == pytest.approx(4, abs=0.6) and "datum.latitude" in filled.read_text()
    assert "FILL IN" not in filled.read_text() and "EAST" not in filled.read_text()
    assert cli("replay", log, "--config", filled, "-o", tmp_path / "o.csv")[0] == 0


def test_it_replaces_its_own_file_but_none_with_other_settings(cli, tmp_path):
    log, output = drive_log(tmp_path / "log"), tmp_path / "robot.yaml"
    assert [cli("survey", log, "-o", output)[0] for _ in range(2)] == [0, 0]
    output.write_text(mine := output.read_text() + "    frequency: 20\n")
    code, text = cli("survey", log, "-o", output)
    assert code == 2 and "'frequency'" in text and output.read_text() == mine


def test_a_straight_run_decides_nothing(cli, tmp_path):
    code, text = cli("survey", drive_log(tmp_path / "log", turn_radps=0), "-o", tmp_path / "b.csv")
    assert code == 2 and "mirror image" in text and not (tmp_path / "b.csv").exists()


@pytest.mark.parametrize(
    "change, named",
    [({}, ""), ({"c": (6, 14, 0)}, "c"), ({"a": BEACONS["d"], "d": BEACONS["a"]}, "ad")],
)
def test_a_place_that_was_given_wrongly_is_named_and_mended(cli, tmp_path, change, named):
    log = drive_log(tmp_path / "log")
    rows = "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in (BEACONS | change).items())
    (log / "beacons.csv").write_text("beacon,x,y,z\n" + rows)
    code, text = cli("survey", log, "-o", tmp_path / "b.csv")
    assert code == 0 and "".join(n for n in BEACONS if f"warning: {n}:" in text) == named
    found = places(tmp_path / "b.csv")
    assert all(found[name] == pytest.approx(BEACONS[name], abs=0.3) for name in BEACONS)


@needs_shared
@pytest.mark.parametrize("name, limit_m", [("range_plaza2", 0.25), ("range_labyrinth", 0.15)])
def test_real_logs(cli, tmp_path, name, limit_m):
    source, log = SHARED / "logs" / name, tmp_path / "log"
    shutil.copytree(source, log, ignore=shutil.ignore_patterns("beacons.csv", "truth.csv"))
    assert cli("survey", log, "-o", tmp_path / "b.csv")[0] == 0
    assert (
        worst_after_alignment(*map(places, (tmp_path / "b.csv", source / "beacons.csv"))) < limit_m
    )


def test_sensors_of_one_beacon_each_take_their_own_rows_of_a_file(cli, tmp_path):
    log, given, filled = drive_log(tmp_path / "log"), tmp_path / "in.yaml", tmp_path / "out.yaml"
    listed = "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in BEACONS.items())
    (log / "beacons.csv").write_text("beacon,x,y,z\n" + listed)
    sensors = {f"to_{name}": {"type": "range", "position": BEACONS[name]} for name in "abcd"}
    given.write_text(Config({"sensors": {"wheels": {"type": "twist"}, **sensors}}).as_yaml())
    code, text = cli("survey", log, "--config", given, "-o", filled)
    assert code == 0 and all(text.count(f"  {name}: (") == 1 for name in sensors)
    for name, settings in sensors.items():
        found_m = Config.load(filled).sensors[name]["position"]
        assert found_m == pytest.approx(settings["position"], abs=0.3)
