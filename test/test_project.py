"""The shape of the tree: imports point one way, and package.xml declares them."""

import ast
import subprocess
import sys
from xml.etree import ElementTree

from support.worlds import ROOT

import kf_ros

#: A module may import from its own layer and from those before it.
LAYERS = [
    {"errors", "resources", "cdr", "schema", "parameter_file"},
    {"core"},
    {"models", "readings", "config", "notices"},
    {"messages", "mounts", "stamps"},
    {"sensors"},
    {"fusion"},
    {"health"},
    {"estimator", "feeds", "local_pose", "odometry_message", "saved_state"},
    {"sim", "api", "entry"},
    {"offline"},
    {"ros"},
    {"cli", "__init__", "__main__"},
]
FUSION_LAYERS = [
    {"controls"},
    {"system", "update", "noise", "widening", "status", "records", "belief"},
    {"modes", "drift"},
    {"hypotheses"},
    {"body", "screening"},
    {"output"},
    {"filter"},
    {"timeline", "prediction", "__init__"},
]
ROSDEP_KEYS = {"yaml": "python3-yaml"}
FROM_PIP = {"rosbags", "lz4", "backports", "compression", "distributed", "joblib", "ruamel"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    rank = {name: i for i, layer in enumerate(LAYERS) for name in layer} | {"__version__": 0}
    for path in (ROOT / "kf_ros").rglob("*.py"):
        own = path.relative_to(ROOT / "kf_ros").parts[0].removesuffix(".py")
        for first, second, *_ in (f"{name}.".split(".") for name in imports(path)):
            assert first != "kf_ros" or rank[second] <= rank[own], (path, second)
            assert own == "ros" or not (first == "rclpy" or first.endswith("_msgs")), path


def test_imports_point_one_way_within_the_filter():
    rank = {name: i for i, layer in enumerate(FUSION_LAYERS) for name in layer}
    for path in (folder := ROOT / "kf_ros" / "fusion").rglob("*.py"):
        own = path.relative_to(folder).parts[0].removesuffix(".py")
        for name in imports(path):
            if name.startswith("kf_ros.fusion."):
                assert rank[name.split(".")[2]] <= rank[own], (path, name)


def test_package_xml_declares_every_import():
    package = ElementTree.parse(ROOT / "package.xml")
    declared = {each.text for each in package.iter("exec_depend")}
    assert package.findtext("version") == kf_ros.__version__
    for path in [*(ROOT / "kf_ros").rglob("*.py"), *(ROOT / "launch").glob("*.py")]:
        for name in {each.partition(".")[0] for each in imports(path)} - {
            "kf_ros",
            *sys.stdlib_module_names,
        }:
            from_pip = name in FROM_PIP and "offline" in path.parts
            assert from_pip or declared & {name, f"python3-{name}", ROSDEP_KEYS.get(name)}, (
                path,
                name,
            )


def test_the_library_loads_neither_ros_nor_the_heavy_packages():
    code = "import sys; from kf_ros import *; "
    code += "print({'rclpy', 'scipy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
