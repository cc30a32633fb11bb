"""`kf_ros init --from`: the same transforms and the same data, or else a note."""

import pytest
import yaml

from kf_ros import Config

AXES = "x y z roll pitch yaw vx vy vz wx wy wz ax ay az".split()
LOCAL = {"odom0": "odom: vx vy", "imu0": "imu: wz"}


def ekf(world="odom", flat=True, **more):
    section = {"two_d_mode": flat, "world_frame": world}
    for key, value in more.items():
        if key[-1].isdigit():
            value, axes = value.split(": ")
            section[f"{key}_config"] = [axis in axes.split() for axis in AXES]
        section[key] = value
    return section


@pytest.fixture
def translate(cli, tmp_path):
    def run(**nodes):
        source, made = tmp_path / "old.yaml", tmp_path / "new.yaml"
        source.write_text(yaml.safe_dump({k: {"ros__parameters": v} for k, v in nodes.items()}))
        code, text = cli("init", "--from", source, "-o", made)
        assert code == 0, text
        return Config.load(made), made.read_text()

    return run


@pytest.mark.parametrize(
    "nodes, edges",
    [
        ({"a": ekf(**LOCAL)}, (True, False)),
        ({"a": ekf("map", **LOCAL)}, (False, True)),
        ({"a": ekf("map", **LOCAL), "b": ekf(**LOCAL)}, (True, True)),
        ({"a": ekf("map", **LOCAL), "b": ekf(publish_tf=False, **LOCAL)}, (False, True)),
    ],
)
def test_it_sends_the_same_edges(translate, nodes, edges):
    config, _ = translate(**nodes)
    assert (config["publish_odom_tf"], config["publish_map_tf"]) == edges
    assert {name: each["axes"] for name, each in config.sensors.items()} == {
        "odom0": ["vx", "vy"],
        "imu0": ["wz"],
    }


def test_three_nodes_become_one(translate):
    local = {"odom0": "odom: vx wz", "imu0": "imu: yaw wz", "base_link_frame": "base_footprint"}
    config, text = translate(
        a=ekf(
            frequency=40.0,
            use_sim_time=True,
            odom0_queue_size=2,
            publish_acceleration=True,
            **local,
        ),
        b=ekf(
            "map", odom1="odometry/gps: x y", pose0="vo: x y yaw", pose0_differential=True, **local
        ),
        navsat={
            "frequency": 5.0,
            "yaw_offset": 1.0,
            "wait_for_datum": True,
            "datum": [48, 11, 0.5],
        },
    )
    assert {each["type"] for each in config.sensors.values()} == {"gnss", "imu", "pose", "twist"}
    assert (config["frequency"], config["base_link_frame"]) == (40, "base_footprint")
    assert config["datum.latitude"] == 48 and config.sensors["imu0"]["heading_offset"] == 1
    assert config.sensors["pose0"]["differential"] and "use_sim_time: true" in text
    lost, needless = text.split("Not carried over:")[1].split("Not needed here:")
    assert "publish_acceleration" in lost and "odom0_queue_size" in needless and "0.5 rad" in text


def test_a_submarine_keeps_its_depth_sensor(translate):
    imu = "imu: roll pitch wx wy wz ax ay az"
    config, _ = translate(a=ekf(flat=False, imu0=imu, pose0="depth: z", twist0="dvl: vx"))
    assert config["model"] == "inertial" and config.sensors["pose0"]["axes"] == ["z"]


def test_an_odometry_fused_for_pose_and_twist_keeps_both(translate):
    config, _ = translate(a=ekf(odom0="odom: x y yaw vx"))
    assert config.sensors["odom0"]["axes"] == ["vx"]
    assert config.sensors["odom0_pose"]["axes"] == ["x", "y", "yaw"]
