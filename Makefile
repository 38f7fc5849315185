# Needs only Python 3.10 or later and make. PYTHON picks the interpreter, and VENV the environment's folder.
PYTHON ?= python3
VENV ?= .venv
export ORT_DISABLE_TELEMETRY = 1
# The tests start hundreds of processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE
BIN := $(VENV)/bin
PACKAGES := api cli cloudlet daemon drivers kernels pipelines profiles sim systemd training
ROS := ros-rclpy ros-diagnostic-msgs ros-sensor-msgs ros-rmw-fastrtps-cpp
# The editable install links each file, which mypy and import-linter need. A new file changes this sum.
FILES := $(shell find $(PACKAGES) -type f -not -name '*.pyc' | sort | cksum | cut -d' ' -f1)
LINKED := $(VENV)/linked-$(FILES)

.PHONY: install demo test lint format bench bench-tables bench-lanes bench-fusion bench-scheduling bench-planning bench-daemon test-train test-cloudlet test-stacks test-manual test-install test-kernel test-model clean

install: $(LINKED)

demo: $(LINKED)
	$(BIN)/wattpace demo

test: $(LINKED) $(VENV)/tools
	$(BIN)/pytest -n auto --maxprocesses 4

lint: $(LINKED) $(VENV)/torch
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/tools
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

bench: $(LINKED) $(VENV)/tools
	$(BIN)/python benchmarks/corridor.py
	$(BIN)/python benchmarks/detect.py
	$(BIN)/python benchmarks/isp.py
	$(BIN)/python benchmarks/fusion.py
	$(BIN)/python benchmarks/odometry.py
	$(BIN)/python benchmarks/speech.py

bench-scheduling: $(LINKED) $(VENV)/tools
	$(BIN)/pip install -q -e '.[rivals]' --config-settings editable_mode=strict
	$(BIN)/python benchmarks/scheduling.py

bench-planning: $(LINKED) $(VENV)/tools
	$(BIN)/pip install -q -e '.[rivals]' --config-settings editable_mode=strict
	$(BIN)/python benchmarks/planning.py
	$(BIN)/python benchmarks/planning_rivals.py

bench-daemon: $(LINKED) $(VENV)/tools
	$(BIN)/python benchmarks/daemon.py
	$(BIN)/python benchmarks/endurance.py

bench-fusion: $(LINKED)
	$(BIN)/python benchmarks/fusion_drives.py

bench-lanes: $(LINKED) $(VENV)/tools
	$(BIN)/python benchmarks/lanes.py

bench-tables: $(LINKED)
	$(BIN)/python benchmarks/tables.py

test-model: $(LINKED) $(VENV)/tools
	$(BIN)/pip install -q -e '.[model]' --config-settings editable_mode=strict
	$(BIN)/pytest -m download -rP

test-train: $(LINKED) $(VENV)/torch
	$(BIN)/pytest -m training -rP --timeout 900

# Ray has an environment of its own, so that the robot's shows that it needs none. A network namespace with
# only loopback keeps a new Ray's surprises in.
test-cloudlet: $(VENV)/ray/bin/python
	$(VENV)/ray/bin/pip install -q '.[cloudlet]' 'tritonclient[http]' hypothesis onnx psutil pytest pytest-timeout soundfile
	unshare --map-root-user --net sh -c 'ip link set lo up && $(VENV)/ray/bin/pytest tests/cloudlet -m ray -rP --timeout 400 \
		&& $(VENV)/ray/bin/python benchmarks/cloudlet.py'

# The examples for Python 3.6 and ROS 2. DDS calls out on every interface, so it gets only loopback.
test-stacks: $(LINKED) $(VENV)/tools
	"$$(bash .ci/find-python 3.6)" -m venv $(VENV)/old && $(VENV)/old/bin/pip install -q --only-binary :all: pyzmq
	$(PYTHON) -m venv $(VENV)/ros && $(VENV)/ros/bin/pip install -q pyzmq $(ROS)
	OLD_PYTHON=$(abspath $(VENV))/old/bin/python ROS_PYTHON=$(abspath $(VENV))/ros/bin/python \
		unshare --map-root-user --net sh -c 'ip link set lo up && $(BIN)/pytest tests/examples -m stacks'

test-manual: $(LINKED) $(VENV)/torch
	PATH=$(abspath $(BIN)):$$PATH $(BIN)/pytest tests/manual -m manual -n 2 --timeout 900

test-install:
	PYTHON=$(PYTHON) bash .ci/check-install

# As root on Debian 12. The first run installs QEMU and builds the guest.
test-kernel: $(LINKED)
	PATH=$(abspath $(BIN)):$$PATH bash tests/kernel/run

clean:
	rm -rf $(VENV) build *.egg-info

$(VENV)/ray/bin/python: | $(BIN)/python
	$(PYTHON) -m venv $(VENV)/ray

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(LINKED): pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[robot]' --config-settings editable_mode=strict
	rm -f $(VENV)/linked-* && touch $@

$(VENV)/tools: pyproject.toml | $(LINKED)
	$(BIN)/pip install -q -e '.[robot,design,dev]' --config-settings editable_mode=strict
	touch $@

# The version that trained the shipped models.
$(VENV)/torch: | $(VENV)/tools
	$(BIN)/pip install -q torch==2.13.0 huggingface_hub safetensors
	touch $@
