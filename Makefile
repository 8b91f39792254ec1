# Everything here runs in .venv/, with ROS 2 from PyPI. With a system ROS, use colcon instead.
PYTHON ?= python3
BIN := .venv/bin
SOURCES := CMakeLists.txt package.xml pyproject.toml setup.py interfaces/pyproject.toml interfaces/setup.py \
	$(shell find action crisp_ik models msg resource srv -type f ! -name '*.pyc')
export ROS_AUTOMATIC_DISCOVERY_RANGE ?= LOCALHOST

.PHONY: demo demo-camera docs camera test test-quick test-oldest compile lint models accuracy bench wheel paper paper-quick safety soak

demo: .venv/ros.installed
	$(BIN)/crisp-ik demo

demo-camera: .venv/vision.installed
	$(BIN)/crisp-ik demo-camera

# Each test process would otherwise compile the solver for itself. The tests of ROS mostly wait, so
# a third process pays on two cores. Sorted by size, the files with a few long tests would run last.
test: .venv/vision.installed
	$(MAKE) --jobs 2 lint compile
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

# Without ROS, and without the tests that fit many models.
test-quick: .venv/test.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile \
		test/collision test/data test/description test/engine test/model test/motion test/solving

# The versions of Ubuntu 22.04, which need Python 3.10. The tests that need ROS are left out.
test-oldest:
	python3.10 -m venv build/oldest
	build/oldest/bin/pip install --quiet ".[sim]" hypothesis pytest -r test/oldest.txt
	build/oldest/bin/pytest --ignore test/ros

compile: .venv/ros.installed
	$(BIN)/crisp-ik compile

lint: .venv/ros.installed .venv/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The library alone, in dist/.
wheel: | $(BIN)/python
	rm -rf build/lib*
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .

docs: .venv/docs.installed
	$(BIN)/mkdocs build --strict

camera: .venv/vision.installed
	$(BIN)/python -m benchmarks.photographs
	$(BIN)/python -m benchmarks.camera
	$(BIN)/python -m benchmarks.alarms
	$(BIN)/python -m benchmarks.drivers

models: .venv/ros.installed
	$(BIN)/python models/make_models.py

accuracy: .venv/ros.installed
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.few_rows
	$(BIN)/python -m benchmarks.random_fits --problems 40 --first 200
	$(BIN)/python -m benchmarks.loads

bench: .venv/ros.installed .venv/bench.installed
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.service
	$(BIN)/python -m benchmarks.paths
	$(BIN)/python -m benchmarks.moving
	$(BIN)/python -m benchmarks.branches
	$(BIN)/python -m benchmarks.options
	$(BIN)/python -m benchmarks.collisions
	$(BIN)/python -m benchmarks.relay
	$(BIN)/python -m benchmarks.ladder
	$(BIN)/python -m benchmarks.relay_delay

paper: .venv/ros.installed .venv/test.installed
	$(BIN)/python -m benchmarks.paper

paper-quick: .venv/ros.installed .venv/test.installed
	$(BIN)/python -m benchmarks.paper --quick --pictures build/paper

safety: .venv/vision.installed
	$(BIN)/python -m benchmarks.answers
	$(BIN)/python -m benchmarks.following
	$(BIN)/python -m benchmarks.wild_targets
	$(BIN)/python -m benchmarks.relay_safety
	$(BIN)/python -m benchmarks.stopping
	$(BIN)/python -m benchmarks.cells

soak: .venv/ros.installed
	$(BIN)/python -m benchmarks.soak

$(BIN)/python:
	$(PYTHON) -m venv .venv

# An older crisp_ik goes first, since it may own the files of the interfaces.
# Compiling the packages' bytecode apart takes every core, and leaves out their own tests.
.venv/ros.installed: $(SOURCES) | $(BIN)/python
	rm -rf build/lib* interfaces/build
	-$(BIN)/python -m pip uninstall --quiet --yes crisp_ik 2> /dev/null
	$(BIN)/python -m pip install --quiet --no-compile ".[ros]"
	-$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib
	touch $@

# The other extras only add packages, so the project is not built again for them.
.venv/%.installed: setup.py | .venv/ros.installed
	$(BIN)/python -c "from importlib.metadata import requires; \
	print(*(r.split(';')[0] for r in requires('crisp_ik') if r.endswith('\"$*\"')), sep='\n')" > $@.txt
	$(BIN)/python -m pip install --quiet -r $@.txt
	touch $@
