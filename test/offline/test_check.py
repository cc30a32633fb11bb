import re

import pytest
from support.worlds import ROOT, kf_ros

from kf_ros import Config
from kf_ros.offline.setup.check import check
from kf_ros.sim.catalogue import make_scenario


def motions(name, **options):
    """The text for standing still, driving straight, and turning."""
    return check(make_scenario(name, **options).config(), control_hz=1000).split("\n\n")[1:4]


def test_scale_needs_acceleration():
    hidden = [
        bool(re.search(r"accel_scale +NOT observable", text))
        for text in motions("car", accel_error="scale")
    ]
    assert hidden == [True, True, False]
    assert "scale cannot be seen without" in motions("car", accel_error="scale")[0]


def test_one_beacon_gives_no_bearing_without_crossing_motion():
    assert ["bearing from a single beacon" in text for text in motions("vacuum")] == [
        True,
        True,
        False,
    ]


def test_expected_accuracy_is_the_filters_own():
    assert re.search(r"position +observable +sigma 0.733 m", motions("car")[0])
    assert "stable, and its position sigma settles" in motions("tracker")[0]


@pytest.mark.parametrize(
    "path",
    sorted([*ROOT.glob("config/*.yaml"), *ROOT.glob("benchmark/configs/[cw]*.yaml")]),
    ids=lambda p: p.name,
)
def test_shipped_files_are_valid(cli, path):
    code, text = cli("check", path)
    assert code == 0 and "nan" not in text and "/**:" in path.read_text()


@pytest.mark.parametrize(
    "body, words",
    [
        ("model: planer\n    sensors: {w: {type: twist}}", "did you mean 'planar'"),
        ("sensors: {w: {type: twsit}}", "did you mean 'twist'"),
        ("sensors: {w: {typ: twist}}", "'sensors.w.type' is missing (nearest: 'sensors.w.typ')"),
        ("sensor: {w: {type: twist}}", "did you mean 'sensors.w.type'"),
        (
            "sensors: {w: {type: twist, speed_scale: 0.1}}",
            "such as 'sensors.w.speed_scale.sigma'",
        ),
        ("sensors: {w: {type: twist, mount_xyz: [1, 2]}}", "three numbers"),
        ("sensors: {w: {type: twist}, w: {type: imu}}", "line 3: 'w' stands twice"),
        ("sensors: {g: {type: GPS}}", "did you mean 'gnss'"),
        ("sensors: {g: {type: gnss, topic: my fix}}", "is no topic name"),
        ("sensors: {g: {type: gnss, mount_rpy: [180, 0, 0]}}", "radians"),
        ("sensors: {b: {type: range}}", "sensors.b.position"),
        ("datum: {latitude: 48}\n    sensors: {w: {type: twist}}", "datum.longitude"),
        ("model: inertial\n    sensors: {g: {type: gnss}}", "add a sensor of type imu"),
        ("model: 'no.such:Thing'\n    sensors: {g: {type: gnss}}", "PYTHONPATH"),
        (
            "initial: {postion: {sigma: 1}}\n    sensors: {g: {type: gnss}}",
            "did you mean 'position'",
        ),
    ],
)
def test_a_bad_file_gets_one_line(cli, tmp_path, body, words):
    (tmp_path / "c.yaml").write_text(f"/**:\n  ros__parameters:\n    {body}\n")
    code, text = cli("check", tmp_path / "c.yaml")
    assert code == 2 and words in text and text.count("\n") == 1


def test_the_module_runs_as_a_program(tmp_path):
    done = kf_ros("check", tmp_path / "absent.yaml")
    assert done.returncode == 2 and "absent.yaml" in done.stderr


def test_it_ends_with_a_verdict_and_prints_plain_numbers(cli):
    code, text = cli("check", ROOT / "config" / "vacuum.yaml")
    assert code == 0 and text.splitlines()[-1].startswith("Verdict:")
    assert not re.search(r"\de[+-]\d", text)


def test_beacons_on_their_own_topics_show_the_position_as_on_one():
    places = {"a": [0, 0, 2], "b": [9, 0, 2], "c": [9, 9, 2], "d": [0, 9, 2]}
    one = {"uwb": {"type": "range", "beacons": places}}
    many = {name: {"type": "range", "position": at} for name, at in places.items()}
    texts = [check(Config({"sensors": {"wheels": {"type": "twist"}, **s}})) for s in (one, many)]
    lines = [re.findall(r"(?m)^  (?:position|yaw) .*", text) for text in texts]
    assert len(lines[0]) == 6 and lines[0] == lines[1]
