import math
import shutil
import sqlite3
import tracemalloc
from contextlib import closing
from importlib.util import find_spec

import numpy as np
import pytest
from support.worlds import SHARED, S, needs_shared, only_swept, read_csv, run, swept

from kf_ros import Config, Estimator, Reading
from kf_ros.offline.logs.opening import open_log
from kf_ros.offline.report import recording

# Not importorskip: under launch_testing's plugin, that would skip every other test too.
pytestmark = pytest.mark.skipif(not find_spec("rosbags"), reason="rosbags is not installed")
if find_spec("rosbags"):
    from support.bags import START_NS, STORE, TOPICS, header, make, vector, write_bag


def replayed(cli, bag, *more):
    output = bag.parent / "out.csv"
    code, text = cli("replay", bag, "--output", output, *more)
    assert code == 0, text
    return read_csv(output), text


def assert_is_the_estimators_track(rows, stream):
    names = {"imu": "imu", "wheels": "twist", "gps": "gnss"}
    expected = run(
        Estimator({"sensors": {name: {"type": kind} for name, kind in names.items()}}), stream
    )
    assert rows["t"][-1] * S == pytest.approx(START_NS + expected.t_ns, abs=1e3)
    assert (rows["x"][-1], rows["y"][-1]) == pytest.approx(expected.position_m[:2], abs=1e-5)


@pytest.mark.parametrize(
    "kind, compression",
    [
        ("db3", None),
        ("mcap", None),
        ("bag", None),
        ("db3", "FILE"),
        ("db3", "MESSAGE"),
        ("mcap", "STORAGE"),
        ("bag", "BZ2"),
        ("bag", "LZ4"),
    ],
)
def test_every_format_gives_the_same_track(cli, tmp_path, stream, kind, compression):
    bag = write_bag(tmp_path / ("b.bag" if kind == "bag" else "b"), stream, kind, compression)
    assert_is_the_estimators_track(replayed(cli, bag)[0], stream)
    if kind != "bag":
        assert_is_the_estimators_track(replayed(cli, next(bag.glob(f"*.{kind}*")))[0], stream)


@pytest.mark.parametrize("kind", ["mcap", "bag"])
def test_a_split_bag(cli, tmp_path, stream, kind):
    (tmp_path / "split").mkdir()
    for k in range(12):
        part = write_bag(
            tmp_path / f"{k}.{kind}", [r for r in stream if min(r.t_ns // (2 * S), 11) == k], kind
        )
        shutil.move(
            part if kind == "bag" else next(part.glob("*.mcap")),
            tmp_path / "split" / f"run_{k}.{kind}",
        )
    assert_is_the_estimators_track(replayed(cli, tmp_path / "split")[0], stream)


@pytest.mark.parametrize(
    "kind, compression",
    [
        ("db3", None),
        ("mcap", None),
        ("mcap", "STORAGE"),
        ("bag", None),
        ("bag", "LZ4"),
        ("db3", "FILE"),
    ],
)
def test_a_truncated_bag_gives_what_can_be_read(cli, tmp_path, stream, kind, compression):
    bag = write_bag(tmp_path / ("b.bag" if kind == "bag" else "b"), stream, kind, compression)
    whole, file = replayed(cli, bag)[0], bag if kind == "bag" else next(bag.glob(f"*.{kind}*"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 6 // 10])
    part, text = replayed(cli, bag)
    assert "truncated" in text and 30 < len(part) < len(whole)
    np.testing.assert_array_equal(part[:-1], whole[: len(part) - 1])


def test_a_file_that_is_no_bag(cli, tmp_path):
    for name in ("x.mcap", "x.db3", "x.bag"):
        (tmp_path / name).write_text("hello")
        code, text = cli("replay", tmp_path / name, "-o", tmp_path / "out.csv")
        assert code == 2 and name in text and not (tmp_path / "out.csv").exists()


def test_cameras_are_never_decoded(cli, tmp_path, stream):
    image = make("sensor_msgs/CompressedImage", header(0, ""), "jpeg", np.zeros(1, np.uint8))
    rows, text = replayed(
        cli, write_bag(tmp_path / "b", stream, extra=[("/camera", image, b"undecodable")])
    )
    assert_is_the_estimators_track(rows, stream)
    assert "warning" not in text


def test_a_ros1_bag_written_topic_by_topic_is_read_in_time_order(cli, tmp_path, stream):
    regrouped = sorted(stream, key=lambda r: r.sensor)
    bag = write_bag(tmp_path / "b.bag", regrouped, "bag", chunk_bytes=5000)
    assert_is_the_estimators_track(replayed(cli, bag)[0], stream)


@only_swept
@pytest.mark.parametrize("kind", ["db3", "bag"])
def test_memory_does_not_grow_with_length(cli, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(recording, "MOST_ROWS", 50)
    monkeypatch.setattr("kf_ros.offline.logs.writers._BLOCK", 20)
    monkeypatch.setattr("kf_ros.offline.commands.PATIENCE_S", 0)  # so each run has its bar
    peaks = []
    for k, duration_s in enumerate((10, 150, 1500)):
        bag = write_bag(
            tmp_path / f"{k}.{kind}",
            (Reading.twist(i * S // 10, "wheels", 1.0, 0.0, 0.1) for i in range(10 * duration_s)),
            kind,
            chunk_bytes=200_000,
        )
        tracemalloc.start()
        cli("replay", bag, "--output", tmp_path / "out.csv", "--rate", 1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.parametrize("name", ["out.mcap", "out.db3", "out.bag", "folder", "out.tum"])
def test_output_format_follows_its_name(cli, tmp_path, stream, name):
    from rosbags.highlevel import AnyReader

    bag = write_bag(tmp_path / "b", stream[:400])
    rows = replayed(cli, bag)[0]
    assert cli("replay", bag, "--output", tmp_path / name)[0] == 0
    if name.endswith("tum"):
        x, yaw = (
            np.loadtxt(tmp_path / name)[:, 1],
            2 * np.arctan2(*np.loadtxt(tmp_path / name)[-1, 6:]),
        )
        assert math.cos(yaw - rows["yaw"][-1]) == pytest.approx(1)
    else:
        with AnyReader([tmp_path / name], default_typestore=STORE) as reader:
            x = [
                reader.deserialize(data, c.msgtype).pose.pose.position.x
                for c, _, data in reader.messages()
            ]
    np.testing.assert_allclose(x, rows["x"], atol=1e-6)


def initialised(cli, bag):
    code, text = cli("init", bag, "--output", bag.parent / "robot.yaml")
    assert code == 0, text
    return Config.load(bag.parent / "robot.yaml"), text


def test_init_names_and_mends_what_is_wrong(cli, tmp_path, stream):
    def spoil(r):
        if r.sensor == "imu":
            accel, gyro = np.array(r.values[:3]) / 9.80665, np.degrees(r.values[3:6])
            r = r._replace(values=(*(accel * (1, -1, -1)), *(gyro * (1, -1, -1))))
        return r._replace(covariance=()) if r.sensor != "gps" else r

    def restamp(r, t_ns):
        return {"wheels": 0, "gps": t_ns + 3 * S}.get(r.sensor, t_ns)

    spoiled = [spoil(r) for r in stream if r.sensor != "wheels" or not 20 * S < r.t_ns < 21 * S]
    bag = write_bag(tmp_path / "b", spoiled, restamp=restamp)
    config, text = initialised(cli, bag)
    for words in (
        "in g",
        "wrong way",
        "degrees per second",
        "covariance is zero",
        "stamps are zero",
        "skewed: 3.00 s ahead",
        "gaps of up to 1.0 s",
        "50 Hz",
    ):
        assert words in text
    assert config.sensors["imu"]["gyro_noise"] == pytest.approx(0.003, rel=0.2)
    assert config.sensors["wheels"]["speed_noise"] == pytest.approx(0.02, rel=0.2)
    assert config.sensors["imu"]["accel_noise"] == 0.1  # not the 0.05 that it measures
    rows = replayed(cli, bag, "--config", tmp_path / "robot.yaml")[0]
    clean = replayed(cli, write_bag(tmp_path / "clean", stream))[0]
    assert math.hypot(rows["x"][-1] - clean["x"][-1], rows["y"][-1] - clean["y"][-1]) < 0.7
    assert cli("init", bag, "--output", tmp_path / "robot.yaml")[0] == 2


def test_mountings_come_from_the_bags_tf_static(cli, tmp_path, stream):
    flip = make(
        "geometry_msgs/Transform",
        vector([0, 0, 0]),
        make("geometry_msgs/Quaternion", 1.0, 0.0, 0.0, 0.0),
    )
    tf = make(
        "tf2_msgs/TFMessage",
        [make("geometry_msgs/TransformStamped", header(0, "base_link"), "imu_link", flip)],
    )
    flipped = [
        r._replace(values=tuple(np.multiply(r.values[:6], (1, -1, -1) * 2)), frame="imu_link")
        if r.sensor == "imu"
        else r
        for r in stream
    ]
    bag = write_bag(tmp_path / "b", flipped, extra=[("/tf_static", tf, None)])
    assert "mounted by /tf_static" in initialised(cli, bag)[1]
    assert_is_the_estimators_track(replayed(cli, bag)[0], stream)


def test_odd_names_stay_text_in_the_yaml_and_the_report(cli, tmp_path, stream):
    odd = '/<script>alert(1)</script>: {$x$} #"\n- y'
    bag = write_bag(
        tmp_path / "b", [r._replace(frame="<b>") for r in stream], topics={**TOPICS, "gps": odd}
    )
    assert initialised(cli, bag)[0].topic("gps") == odd
    assert (
        cli("replay", bag, "--config", tmp_path / "robot.yaml", "--report", tmp_path / "r.html")[0]
        == 0
    )
    page = (tmp_path / "r.html").read_text()
    assert (
        "<script" not in page and "&lt;script&gt;" in page and "http" not in page.split("base64")[0]
    )
    assert page.count("<img") >= 8 and all(
        words in page for words in ("gps.position", "imu.gyro_bias")
    )


def test_a_wrong_topic_is_named_with_the_nearest(cli, tmp_path, stream):
    config = tmp_path / "c.yaml"
    config.write_text(Config({"sensors": {"gps": {"type": "gnss", "topic": "gps/fix"}}}).as_yaml())
    code, text = cli(
        "replay",
        write_bag(tmp_path / "b", stream[:99]),
        "--config",
        config,
        "-o",
        tmp_path / "o.csv",
    )
    assert (
        code == 2
        and "sensors.gps.topic, perhaps to /fix" in text
        and not (tmp_path / "o.csv").exists()
    )


def test_rows_that_a_dead_recorder_left_in_the_journal_are_read(cli, tmp_path, stream):
    (whole,) = write_bag(tmp_path / "whole", stream).glob("*.db3")
    expected, _ = replayed(cli, whole.parent)
    left = tmp_path / "left #1?"
    left.mkdir()
    with closing(sqlite3.connect(whole)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 900").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 900; PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        database.commit()
        for ending in ("", "-wal"):
            shutil.copy(f"{whole}{ending}", left)
    before = {each: each.read_bytes() for each in left.iterdir()}
    got, text = replayed(cli, left)
    assert rows and got.tolist() == expected.tolist() and "damaged" not in text
    assert before == {each: each.read_bytes() for each in left.iterdir()}


@pytest.mark.parametrize("kind", ["db3", "mcap"])
def test_a_definition_of_unknown_encoding_is_no_damage(cli, tmp_path, stream, kind):
    bag = write_bag(tmp_path / "bag", stream, kind).rename(tmp_path / "run #2")
    expected, _ = replayed(cli, bag)
    (file,) = bag.glob(f"*.{kind}")
    file.write_bytes(file.read_bytes().replace(b"ros2msg", b"unknown"))
    got, text = replayed(cli, bag)
    assert got.tolist() == expected.tolist() and "damaged" not in text


@pytest.mark.parametrize("twist", ["blank", "world", "no turn"])
def test_init_mends_an_odometry_and_takes_its_frames(cli, tmp_path, twist):
    extra = []
    for k in range(400):
        yaw = 0.2 * k / 20
        place = make("geometry_msgs/Point", 5 * math.sin(yaw), 5 - 5 * math.cos(yaw), 0.0)
        facing = make("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
        pose = make("geometry_msgs/Pose", place, facing)
        linear = {"blank": (0, 0, 0), "world": (math.cos(yaw), math.sin(yaw), 0)}
        moves = vector(linear.get(twist, (1.0, 0, 0))), vector((0, 0, 0.2 * (twist == "world")))
        odometry = make(
            "nav_msgs/Odometry",
            header(START_NS + k * S // 20, "r1/odom"),
            "r1/chassis",
            make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
            make(
                "geometry_msgs/TwistWithCovariance",
                make("geometry_msgs/Twist", *moves),
                np.zeros(36),
            ),
        )
        extra.append(("/odom", odometry, None))
    gyro = [
        Reading.imu(k * S // 20, "imu", (0, 0, 9.8), (0, 0, 0.2 + k % 7 * 1e-5)) for k in range(400)
    ]
    bag = write_bag(tmp_path / "bag", gyro, extra=extra, extra_on_time=True)
    assert cli("init", bag, "-o", tmp_path / "c.yaml")[0] == 0
    config = Config.load(tmp_path / "c.yaml")
    assert (config["odom_frame"], config["base_link_frame"]) == ("r1/odom", "r1/chassis")
    assert twist != "no turn" or "wz" not in config.sensors["wheels"]["axes"]
    last = replayed(cli, bag, "--config", tmp_path / "c.yaml")[0][-1]
    assert math.dist((last["x"], last["y"]), (place.x, place.y)) < 0.3


@needs_shared
@pytest.mark.parametrize("name", swept(["ros1_jackal"], ["ros1_husky", "ros1_jackal"]))
def test_real_bags_need_no_edit(cli, tmp_path, name):
    assert cli("init", SHARED / "bags" / name, "-o", tmp_path / "c.yaml")[0] == 0
    code, text = cli(
        "replay", SHARED / "bags" / name, "--config", tmp_path / "c.yaml", "-o", tmp_path / "o.csv"
    )
    assert code == 0 and "gravity" not in text and len(read_csv(tmp_path / "o.csv")) > 600


@needs_shared
@pytest.mark.parametrize("name", ["ros1_tiers_uwb", "ros2_db3_tiers_turtlebots"])
def test_real_bags_of_several_robots_say_what_to_supply(cli, tmp_path, name):
    bag, config = SHARED / "bags" / name, tmp_path / "c.yaml"
    assert cli("init", bag, "-o", config)[0] == 0
    code, text = cli("replay", bag, "--config", config, "-o", tmp_path / "o.csv")
    assert code == 2 and "several robots" in text and "beacon's position" in text
    config.write_text(
        config.read_text().replace("# beacon:", "beacon:").replace("EAST, NORTH, UP", "1, 2, 0")
    )
    assert cli("replay", bag, "--config", config, "-o", tmp_path / "o.csv")[0] == 0
    assert open_log(bag).streams() and len(read_csv(tmp_path / "o.csv")) > 150
