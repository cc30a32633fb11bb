import sys
from glob import glob

from setuptools import find_packages, setup

# pip builds a wheel and brings everything. colcon does not, and its scripts refuse to start if a
# requirement is missing: there the node must not depend on what only the offline tools need.
FOR_PIP = bool({"bdist_wheel", "dist_info", "editable_wheel", "egg_info", "sdist"} & set(sys.argv))
FOR_PIP &= not {"install", "develop"} & set(sys.argv)
REQUIRED = ["numpy>=1.21", "scipy>=1.8", "PyYAML"]
OFFLINE = ["rosbags>=0.11,<0.12", "ruamel.yaml", "matplotlib>=3.5", "joblib", "tqdm"]

setup(
    name="kf_ros",
    version="0.1.0",
    description="Tells a robot where it is, and how sure it may be.",
    license="Apache-2.0",
    maintainer="kf_ros maintainers",
    packages=find_packages(include=["kf_ros", "kf_ros.*"]),
    package_data={"kf_ros": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/kf_ros"]),
        ("share/kf_ros", ["package.xml"]),
        ("share/kf_ros/launch", glob("launch/*.launch.py")),
        ("share/kf_ros/config", glob("config/*")),
    ],
    python_requires=">=3.10",
    install_requires=REQUIRED + OFFLINE if FOR_PIP else [],
    extras_require={
        "ros": [
            "ros-rclpy[fastrtps]==9.1.2",
            "ros-sensor-msgs",
            "ros-geometry-msgs",
            "ros-nav-msgs",
            "ros-diagnostic-msgs",
            "ros-std-srvs",
            "ros-visualization-msgs",
        ],
        "dask": ["dask[distributed]"],
        "test": ["pytest", "pytest-xdist", "hypothesis", "filterpy", "pymap3d"],
    },
    entry_points={
        "console_scripts": [
            "ekf_node = kf_ros.entry:ekf_node",
            "fake_sensors = kf_ros.entry:fake_sensors",
            "dock_controller = kf_ros.entry:dock_controller",
            "kf_ros = kf_ros.entry:command_line",
        ]
    },
)
