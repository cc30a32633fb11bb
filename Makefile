# With a sourced ROS 2 the environment sees that ROS; without one, pip brings the ROS 2 wheels.
PYTHON ?= python3
VENV ?= .venv
SCENARIO ?= vacuum
BIN = $(VENV)/bin
READY = $(VENV)/ready-$(or $(ROS_DISTRO),wheels)

.PHONY: demo test lint matrix

demo: $(READY)
	$(BIN)/kf_ros demo $(SCENARIO)

test: $(READY)-tests
	$(BIN)/python -m pytest -n 3 --dist worksteal -q -rs

lint: $(READY)-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python tools/parameter_reference.py --check

matrix:
	tools/matrix.sh

$(READY): setup.py
	$(PYTHON) -m venv $(if $(ROS_DISTRO),--system-site-packages) $(VENV)
	$(BIN)/python -m pip install --quiet -e ".$(if $(ROS_DISTRO),,[ros])" $(KEEP_NUMPY)
	touch $@

$(READY)-tests: $(READY) tools/make_interfaces.py
	$(BIN)/python -m pip install --quiet -e ".[test,dask]" ruff mypy types-PyYAML $(KEEP_NUMPY)
	$(if $(ROS_DISTRO),,$(BIN)/python tools/make_interfaces.py --tests)
	touch $@

# ROS's messages are compiled against the NumPy that came with it.
KEEP_NUMPY = $(if $(ROS_DISTRO),"numpy==$$($(PYTHON) -c 'import numpy; print(numpy.__version__)')")
