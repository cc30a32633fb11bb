"""The node and the offline tools must read the same values from a file."""

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rcl_interfaces.srv import GetParameters

from kf_ros import Config

SENSORS = "model: Planar, sensors: {w: {type: twist}, p: {type: pose, axes: [x, y]}}"


@pytest.mark.parametrize(
    "sections, expected",
    [
        ([("ekf_node", 10), ("/**", 20)], 20),
        ([("/**", 10), ("/*", 20), ("other", 30)], 20),
        ([("/**", 10), ("/**", 20)], 20),
        ([("/**", 10), ("/ekf_node", 20), ("/**", 30)], 20),
        ([("/**", 10), ("/*/*", 20)], 10),
    ],
)
def test_sections_merge_alike(live, tmp_path, sections, expected):
    path = tmp_path / "robot.yaml"
    text = "# für den Mäher\n" + "".join(
        f"{name}:\n  ros__parameters: {{frequency: {hz}.0, {SENSORS * (not k)}}}\n"
        for k, (name, hz) in enumerate(sections)
    )
    path.write_bytes(text.encode("cp1252"))
    live.start("ekf_node", "other: {ros__parameters: {a: 1}}", "--params-file", str(path))
    (value,) = live.call(GetParameters, "ekf_node/get_parameters", names=["frequency"]).values
    assert value.double_value == Config.load(path)["frequency"] == expected
