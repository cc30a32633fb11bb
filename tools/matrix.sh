#!/usr/bin/env bash
# Runs the tests on the Kilted and Jazzy wheels, and the ROS-free ones on Humble's Python and NumPy.
set -euo pipefail
cd "$(dirname "$0")/.."
unset ROS_DISTRO AMENT_PREFIX_PATH PYTHONPATH
export ROS_PYTHON_CHECK_FIELDS=1
pytest_in() { "$1/bin/python" -m pytest -n 3 --dist worksteal -q; }

echo "== Kilted"
make test VENV=.venv-kilted

echo "== Jazzy"
python3 -m venv .venv-jazzy
.venv-jazzy/bin/pip install --quiet -e ".[test,dask]" "ros-jazzy-rclpy[fastrtps]" ros-jazzy-std-srvs \
  ros-jazzy-{sensor,geometry,nav,diagnostic,visualization}-msgs
.venv-jazzy/bin/python tools/make_interfaces.py --tests
pytest_in .venv-jazzy

echo "== Python 3.10, NumPy 1.21, SciPy 1.8 (set PYTHON310 if python3.10 is not on the PATH)"
"${PYTHON310:-python3.10}" -m venv .venv-humble
.venv-humble/bin/pip install --quiet -e ".[test]" "numpy==1.21.*" "scipy==1.8.*" "matplotlib==3.5.*"
pytest_in .venv-humble
