"""Generates the interface packages that the ROS 2 wheels lack, into the running environment.

    make_interfaces.py            tf2_msgs, so that the node can use TF
    make_interfaces.py --tests    also the services of robot_localization that the node offers

Only the definitions that kf_ros uses are generated. Needs a C++ compiler and make.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

TF = {"tf2_msgs": {"msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms"}}
FOR_TESTS = {
    "geographic_msgs": {
        "msg/GeoPoint.msg": "float64 latitude\nfloat64 longitude\nfloat64 altitude"
    },
    "robot_localization": {
        "srv/FromLL.srv": "geographic_msgs/GeoPoint ll_point\n---\ngeometry_msgs/Point map_point",
        "srv/ToLL.srv": "geometry_msgs/Point map_point\n---\ngeographic_msgs/GeoPoint ll_point",
        "srv/SetPose.srv": "geometry_msgs/PoseWithCovarianceStamped pose\n---",
    },
}
AMENT_PARTS = """core export-definitions export-dependencies export-include-directories
export-interfaces export-libraries export-link-flags export-targets gen-version-h
include-directories libraries python target-dependencies test version""".split()
JAZZY_ONLY = [
    f"ros-jazzy-{name}"
    for name in (
        "python-cmake-module",
        "fastrtps-cmake-module",
        "ament-cmake-ros",
        "ament-cmake-gtest",
        "ament-cmake-gmock",
        "ament-cmake-pytest",
    )
]
CMAKE = """cmake_minimum_required(VERSION 3.20)
project({name})
foreach(needed ament_cmake rosidl_default_generators {uses})
  find_package(${{needed}} REQUIRED)
endforeach()
rosidl_generate_interfaces({name} {files} {dependencies})
ament_export_dependencies({uses} rosidl_default_runtime)
ament_package()
"""
PACKAGE = """<package format="3"><name>{name}</name><version>0.0.0</version>
<description>Generated for kf_ros</description><license>Apache-2.0</license>
<maintainer email="maintainers@example.org">kf_ros maintainers</maintainer>
<member_of_group>rosidl_interface_packages</member_of_group>
<export><build_type>ament_cmake</build_type></export></package>
"""


def run(*command: str) -> None:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "AMENT_PREFIX_PATH": sys.prefix, "PATH": path}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stdout[-2000:]}{done.stderr[-4000:]}")


def install_generators() -> None:
    jazzy = any(each.name == "ros-jazzy-rclpy" for each in metadata.distributions())
    parts = ["rosidl-default-generators", "rosidl-core-generators", "ament-package", "ament-cmake"]
    parts += [f"ament-cmake-{part}" for part in AMENT_PARTS]
    wheels = [("ros-jazzy-" if jazzy else "ros-") + part for part in parts]
    wheels += JAZZY_ONLY if jazzy else ["ros-ament-cmake-ros-core"]
    wheels += [] if shutil.which("cmake") else ["cmake<4"]
    run(sys.executable, "-m", "pip", "install", "--quiet", "catkin_pkg", "setuptools<80", *wheels)


def mend_include_paths() -> None:
    """The wheels name the Python and NumPy headers of the machine that built them."""
    import numpy

    for file in Path(sys.prefix, "share").glob("*/cmake/*Export.cmake"):
        text = file.read_text()
        mended = re.sub(r'/opt/python/[^;"]*numpy[^;"]*', numpy.get_include(), text)
        mended = re.sub(
            r'/opt/python/[^;"]*include/python[^;"]*', sysconfig.get_path("include"), mended
        )
        if mended != text:
            file.write_text(mended)


def build(name: str, files: dict[str, str]) -> None:
    uses = " ".join(sorted(set(re.findall(r"(\w+)/", " ".join(files.values())))))
    dependencies = f"DEPENDENCIES {uses}" if uses else ""
    with tempfile.TemporaryDirectory() as folder:
        cmake = CMAKE.format(name=name, uses=uses, files=" ".join(files), dependencies=dependencies)
        texts = {**files, "CMakeLists.txt": cmake, "package.xml": PACKAGE.format(name=name)}
        for path, text in texts.items():
            Path(folder, path).parent.mkdir(exist_ok=True)
            Path(folder, path).write_text(text + "\n")
        options = {
            "CMAKE_INSTALL_PREFIX": sys.prefix,
            "CMAKE_PREFIX_PATH": sys.prefix,
            "CMAKE_INSTALL_RPATH": f"{sys.prefix}/lib",
            "Python3_EXECUTABLE": sys.executable,
            "BUILD_TESTING": "OFF",
        }
        run(
            "cmake",
            "-S",
            folder,
            "-B",
            f"{folder}/build",
            *(f"-D{k}={v}" for k, v in options.items()),
        )
        run("cmake", "--build", f"{folder}/build", "--target", "install", "-j", str(os.cpu_count()))


def main() -> None:
    wanted = {**TF, **(FOR_TESTS if "--tests" in sys.argv else {})}
    missing = {name: files for name, files in wanted.items() if find_spec(name) is None}
    if missing:
        print(f"generating {', '.join(missing)}", flush=True)
        install_generators()
        mend_include_paths()
        for name, files in missing.items():
            build(name, files)


if __name__ == "__main__":
    main()
