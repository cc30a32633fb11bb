#!/usr/bin/env bash
# Runs the tests that sweep seeds or sizes, in full. `make test` runs a part of each.
set -euo pipefail
cd "$(dirname "$0")/.."
KF_ROS_SWEEP=1 "${VENV:-.venv}/bin/python" -m pytest -n auto -q "$@" $(grep -rl --include='test_*.py' 'swept' test)
