import codecs
import random
import re
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
import yaml
from support.worlds import S, parameters, read_csv, readings, shifted, weave, write_csv_log

from kf_ros.offline.logs.csv_log import CsvLog

EPOCH = datetime(2025, 1, 31, 12, tzinfo=timezone.utc)


def by_row(change):
    return lambda text: "\n".join(",".join(change(line.split(","))) for line in text.splitlines())


def by_time(change):
    return by_row(lambda cells: cells if cells[0] == "t" else [change(float(cells[0])), *cells[1:]])


def shuffled(text):
    header, *rows = text.splitlines()
    random.Random(0).shuffle(rows)
    return "\n".join([header, *rows])


SAVED_AS = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": by_row(
        lambda cells: [f'"{cell.replace(".", ",")}"' for cell in cells]
    ),
    "tabs": lambda text: text.replace(",", "\t"),
    "column order": by_row(lambda cells: cells[::-1]),
    "upper case and spaces": lambda text: text.upper().replace(",", " , "),
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "title": lambda text: "Drive 7, the caf\xe9\n\n".encode("cp1252") + text.encode(),
    "empty column": by_row(lambda cells: [*cells, "vy" if cells[0] == "t" else ""]),
    "unsorted": shuffled,
    "unix seconds": by_time(lambda t: f"{EPOCH.timestamp() + t:.3f}"),
    "iso 8601": by_time(
        lambda t: (
            (EPOCH + timedelta(seconds=t)).astimezone(timezone(timedelta(hours=2))).isoformat()
        )
    ),
}


@pytest.fixture
def short_log(tmp_path):
    return write_csv_log(tmp_path / "log", readings(weave(4)))


def replayed(cli, log, *more):
    code, text = cli("replay", log, "--output", log.parent / "out.csv", *more)
    assert code == 0, text
    return read_csv(log.parent / "out.csv")


@pytest.mark.parametrize("way", SAVED_AS)
def test_files_as_people_save_them(cli, short_log, way):
    clean = replayed(cli, short_log)
    for file in short_log.iterdir():
        saved = SAVED_AS[way](file.read_text())
        file.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    found = replayed(cli, short_log)
    assert found["t"][0] - clean["t"][0] == (EPOCH.timestamp() if way[:3] in ("uni", "iso") else 0)
    for column in clean.dtype.names[1:]:
        np.testing.assert_array_equal(found[column], clean[column])


@pytest.mark.parametrize(
    "text, words",
    [
        ("t,vx\n0.1,1\n0.2,fast\n", "line 3: vx is 'fast'"),
        ("t,vx\n0.1,1\n01/02/2024,1\n", "line 3: t is '01/02/2024'"),
        ("t,vx\n0.1,1\n,1\n", "line 3: t is ''"),
        ('t,vx\n0.1,"1,234"\n', "line 2: in '1,234' the comma"),
        ("t,vx\n0,1,1,5\n", "line 2: 4 cells under 2"),
        ("t,vx\n1700000000000,1\n", "line 2: t is 1700000000000, too large"),
        ("t,vx,VX\n1,1,1\n", "line 1: two columns"),
        ("0.1,1\n", "line 1: found no header"),
        ("", "line 1: found no header"),
    ],
)
def test_an_ambiguous_file_gets_file_line_and_cause(cli, short_log, text, words):
    (short_log / "twist.csv").write_text(text)
    code, printed = cli("replay", short_log, "--output", short_log.parent / "out.csv")
    assert code == 2 and f"twist.csv, {words}" in printed
    assert sorted(each.name for each in short_log.parent.iterdir()) == ["log"]


def test_an_empty_cell_or_a_stray_stamp_costs_only_its_row(cli, short_log):
    clean = replayed(cli, short_log)
    with (short_log / "twist.csv").open("a") as file:
        file.write("2.001,,0.1\n99999999,1,0\n")
    np.testing.assert_array_equal(replayed(cli, short_log), clean)


def test_a_row_depends_on_nothing_after_it(cli, csv_log, stream, tmp_path):
    whole = replayed(cli, csv_log)
    part = replayed(cli, write_csv_log(tmp_path / "part", (r for r in stream if r.t_ns <= 10e9)))
    assert part["t"][-1] == 10
    np.testing.assert_array_equal(part, whole[: len(part)])


def test_the_truth_is_reported_and_smoothing_lowers_the_error(cli, csv_log):
    def error(*more):
        return float(
            cli("replay", csv_log, "-o", csv_log.parent / "o.csv", *more)[1]
            .split("error ")[1]
            .split()[0]
        )

    assert error("--smooth") < error() < 0.6


@pytest.mark.parametrize("name", ["car", "vacuum", "rover", "road", "tracker"])
def test_every_model_can_be_smoothed(name):
    from kf_ros import Estimator
    from kf_ros.offline.replay import replay
    from kf_ros.sim.catalogue import make_scenario

    errors = {False: [], True: []}
    for seed in range(3):
        scenario = make_scenario(
            name, seed, **({"control_rate": 50} if name in ("car", "vacuum") else {})
        )
        events = list(scenario.events(30))
        truth = {r.t_ns: r.values[:2] for r in events if r.sensor == "ground_truth"}
        for smooth, found in errors.items():
            estimates = replay(
                Estimator(scenario.config(), _smoothing=smooth),
                (r for r in events if r.sensor != "ground_truth"),
                2,
                smooth,
            )
            found += [
                np.subtract(each.position_m[:2], truth[each.t_ns])
                for each in estimates
                if each.t_ns > 3e9
            ]
    assert np.linalg.norm(errors[True]) < np.linalg.norm(errors[False])


def test_files_feed_sensors_by_name_where_there_are_several(short_log, tmp_path):
    from kf_ros import Config, Estimator

    (short_log / "rtk.csv").write_text("t,lat,lon\n1.5,48,11\n")
    (short_log / "heading.csv").write_text("t,yaw\n1.5,0.3\n")
    given = parameters(sensors="imu")
    given["sensors"] |= {
        "gnss": {"type": "gnss"},
        "rtk": {"type": "gnss"},
        "spare": {"type": "gnss"},
    }
    log = CsvLog(short_log)
    config = log.completed(Config(yaml.safe_load(yaml.safe_dump(given))))
    names = [r.sensor for r in log.readings(Estimator(config))]
    assert (names.count("gnss"), names.count("rtk"), config.sensors["imu"]["use_orientation"]) == (
        4,
        1,
        True,
    )
    assert "spare.csv" in log.warnings[0]


@pytest.mark.parametrize("name", ["gnss.csv", "truth.csv"])
def test_an_input_is_not_overwritten_unasked(cli, csv_log, name):
    before = (csv_log / name).read_bytes()
    code, text = cli("replay", csv_log, "--output", csv_log / ".." / "log" / name)
    assert code == 2 and "--force" in text and (csv_log / name).read_bytes() == before
    assert [cli("replay", csv_log, "--output", csv_log / "estimate.csv")[0] for _ in range(2)] == [
        0,
        0,
    ]


@pytest.mark.parametrize("units, code", [("[s],m/s,rad/s", 0), ("s,km/h,rad/s", 2), ("ms,m/s,", 2)])
def test_a_row_of_units_is_skipped_if_they_are_si(cli, tmp_path, units, code):
    rows = "".join(f"{k / 10},1,0\n" for k in range(30))
    (tmp_path / "twist.csv").write_text(f"t,vx,wz\n{units}\n{rows}")
    done, text = cli("replay", tmp_path, "-o", tmp_path / "out.tum")
    assert done == code and ("convert it" in text) == bool(code)


def test_a_warning_tells_its_time_in_a_log_that_starts_at_zero(cli, tmp_path):
    stream = [
        shifted(r, 80) if r.sensor == "gps" and r.t_ns == 20 * S else r for r in readings(weave())
    ]
    code, text = cli(
        "replay", write_csv_log(tmp_path / "log", stream), "--output", tmp_path / "o.csv"
    )
    assert code == 0 and "refused" in text and re.search(r"\(at 2[0-3] s\)", text)
