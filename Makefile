# `make demo` and `make test` set up .venv by themselves. .venv/bin/savor is the command.

VENV := .venv
BIN := $(VENV)/bin
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
APT := $(SUDO) apt-get update -qq && \
	$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends
PIP_INSTALL := pip install --quiet --disable-pip-version-check
PIP := $(BIN)/python -m $(PIP_INSTALL)
OPEN3D_NEEDS := libegl1 libgl1 libgomp1 libusb-1.0-0 libx11-6
# The tests of the nodes mostly wait, so four workers suit two cores. A file stays with one
# worker, because its tests share their dives.
PARALLEL := -n 4 --dist loadfile

HUMBLE := .venv-humble
HUMBLE_PYTHON ?= python3.10
# Its rasterio is 1.2.10, of which there is no wheel.
HUMBLE_PINS := numpy==1.21.5 scipy==1.8.0 opencv-python-headless==4.5.4.60 matplotlib==3.5.1 \
	rasterio==1.3.0 pyproj==3.3.0 gtsam==4.2

# With a ROS 2 distribution sourced, its packages are used and the wheels are left out.
ifdef ROS_DISTRO
PYTHON ?= python3
VENV_FLAGS := --system-site-packages
# Its `cv_bridge` is built for its NumPy.
PINS := numpy==$(shell $(PYTHON) -c "import numpy; print(numpy.__version__)")
else
# The newest Python for which rclpy has wheels, if it is installed.
PYTHON ?= $(or $(shell command -v python$(file < .python-version)),python3)
ROS := ros,
# OpenCV 5 works too, but has no AKAZE for the paper's method.
PINS := "opencv-python-headless<5"
endif

# Every node is a fresh process, and would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo setup quick test test-humble test-tools lint clean

demo: setup
	$(BIN)/savor demo

setup: $(VENV)/.demo

quick: lint
	$(BIN)/python -m pytest -q -n 2 --dist loadfile -m "not slow" --ignore test/onboard/ros

test: lint
	$(BIN)/python -m pytest $(PARALLEL)

# Humble's Python and Ubuntu 22.04's libraries, under Jazzy's rclpy: there are no wheels of Humble's.
# The graph's tests run again on the GTSAM that aarch64 gets.
test-humble: $(HUMBLE)/.test
	$(HUMBLE)/bin/python -m pytest $(PARALLEL)
	PYTHONPATH=$(abspath $(HUMBLE))/alpha $(HUMBLE)/bin/python -m pytest $(PARALLEL) test/onboard/navigation test/papers/dvl

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check savor_ros benchmarks launch setup.py
	$(BIN)/mypy savor_ros benchmarks

clean:
	rm -rf $(VENV) $(HUMBLE) build dist output *.egg-info

# Messages are compiled, which takes g++ and Python's headers.
$(BIN)/python:
	@command -v g++ >/dev/null && $(PYTHON) -c "import ensurepip, os, sysconfig; \
		os.stat(sysconfig.get_path('include') + '/Python.h')" 2>/dev/null || \
		{ echo "Installing g++, python3-dev and python3-venv"; $(APT) g++ python3-dev python3-venv; }
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)

$(VENV)/.demo: setup.cfg setup.py | $(BIN)/python
	@echo "Installing the Python packages into $(VENV) (about a minute)"
	$(PIP) $(PINS) -e ".$(if $(ROS),[ros])"
	@touch $@

# The tests that need Chromium or network namespaces skip, saying so, when these cannot be had.
test-tools:
	-@command -v chromium >/dev/null && command -v ip >/dev/null && command -v nft >/dev/null && \
		dpkg -s $(OPEN3D_NEEDS) >/dev/null 2>&1 || { $(APT) chromium iproute2 nftables $(OPEN3D_NEEDS); }

$(VENV)/.test: setup.cfg setup.py | $(BIN)/python test-tools
	@echo "Installing the Python packages, with every extra, into $(VENV) (a few minutes)"
	$(PIP) $(PINS) -e ".[$(ROS)dvl,export,batch,video,autopilot,dev]"
	@touch $@ $(VENV)/.demo

$(HUMBLE)/.test: setup.cfg setup.py Makefile | test-tools
	@test -z "$(ROS_DISTRO)" || { echo "Run this in a shell with no ROS sourced"; exit 1; }
	@$(HUMBLE_PYTHON) -c "import sys; assert sys.version_info[:2] == (3, 10)" 2>/dev/null || \
		{ echo "This needs Python 3.10; name it with HUMBLE_PYTHON=/path/to/python3.10"; exit 1; }
	$(HUMBLE_PYTHON) -m venv $(HUMBLE)
	$(HUMBLE)/bin/python -m $(PIP_INSTALL) $(HUMBLE_PINS) -e ".[ros,export,batch,video,autopilot,dev]"
	$(HUMBLE)/bin/python -m $(PIP_INSTALL) --upgrade --no-deps --target $(HUMBLE)/alpha gtsam==4.3a1
	@touch $@
