# `make demo` and `make test` set up .venv by themselves. .venv/bin/savor is the command.

PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
APT := $(SUDO) apt-get update -qq && \
	$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
OPEN3D_NEEDS := libegl1 libgl1 libgomp1 libusb-1.0-0 libx11-6

# With a ROS 2 distribution sourced, its packages are used and the wheels are left out.
ifdef ROS_DISTRO
VENV_FLAGS := --system-site-packages
PINS := "numpy<2"
else
ROS := ros,
# OpenCV 5 works too, but has no AKAZE for the paper's method.
PINS := "opencv-python-headless<5"
endif

# Every node is a fresh process, and would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo setup test lint clean

demo: setup
	$(BIN)/savor demo

setup: $(VENV)/.demo

# The tests of the nodes mostly wait, each in a ROS domain of its own.
test: lint
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check savor_ros benchmarks launch setup.py
	$(BIN)/mypy savor_ros benchmarks

clean:
	rm -rf $(VENV) build dist output *.egg-info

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
$(VENV)/.test: setup.cfg setup.py | $(BIN)/python
	-@command -v chromium >/dev/null && command -v ip >/dev/null && command -v nft >/dev/null && \
		dpkg -s $(OPEN3D_NEEDS) >/dev/null 2>&1 || { $(APT) chromium iproute2 nftables $(OPEN3D_NEEDS); }
	@echo "Installing the Python packages, with every extra, into $(VENV) (a few minutes)"
	$(PIP) $(PINS) -e ".[$(ROS)dvl,export,video,dev]"
	@touch $@ $(VENV)/.demo
