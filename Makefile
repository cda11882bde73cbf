PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The ROS wheels exist for Linux on x86-64 only, and break a ROS that is already sourced.
ifeq ($(shell uname -sm)$(ROS_DISTRO),Linux x86_64)
EXTRAS := [ros]
endif
# A sourced ROS needs the system's libraries, and these two are compiled against NumPy 1.
VENV_OPTIONS := $(if $(ROS_DISTRO),--system-site-packages)
PINS := $(if $(filter jazzy kilted,$(ROS_DISTRO)),'numpy<2')

QUICK ?= tests/timing tests/model tests/protocol tests/files tests/experiment

.PHONY: demo quick test lint bench install

demo: $(VENV)/.installed
	$(BIN)/ncs run

# For the edit loop: the layers below the studies, with no process, bag or browser.
quick: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -x -m 'not live' -n auto --maxprocesses 8 $(QUICK)

# The live tests get the machine to themselves.
test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -m 'not live' -n auto --maxprocesses 8 --dist worksteal
	$(BIN)/python -m pytest -m live

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One after the other, on a machine that is doing nothing else.
bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.offline
	$(BIN)/python -m benchmarks.machines
	$(BIN)/python -m benchmarks.live
	$(BIN)/python -m benchmarks.fast
	$(BIN)/python -m benchmarks.watch
	$(BIN)/python -m benchmarks.link
	$(BIN)/python -m benchmarks.recordings
	$(BIN)/python -m benchmarks.signals
	$(BIN)/python -m benchmarks.predict
	$(BIN)/python -m benchmarks.verdicts
	$(BIN)/python -m benchmarks.channels
	$(BIN)/python -m benchmarks.risks
	$(BIN)/python -m benchmarks.tuning
	$(BIN)/python -m benchmarks.strings
	$(BIN)/python -m benchmarks.long_runs
	$(BIN)/python -m benchmarks.cluster
	$(BIN)/python -m benchmarks.results

install: $(VENV)/.installed

$(VENV)/.installed: setup.cfg
	$(PYTHON) -m venv $(VENV_OPTIONS) $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.$(EXTRAS)' $(PINS)
	$(BIN)/python -m compileall -q src
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[dev]' $(PINS)
	touch $@
