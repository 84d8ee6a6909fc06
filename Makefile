ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
else
PYTHON ?= python3
SCRIPTS := bin
endif
BIN := .venv/$(SCRIPTS)
LOWEST ?= .venv-lowest
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

.PHONY: run test test-slow test-all test-lowest lint docs wheel bench

run: .venv/installed  ## make run ARGS="env=acrobot seed=1"
	$(BIN)/python train.py agent=dqn env=cartpole $(ARGS)

test: .venv/installed-dev  ## the quick set
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-dev  ## only what the quick set leaves out
	$(PYTEST) -m slow

test-all: .venv/installed-dev  ## every test: the quick set and the slow one
	$(PYTEST)

test-lowest:  ## the quick set, on the lowest version that pyproject.toml allows of each dependency
	test -d $(LOWEST) || $(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/$(SCRIPTS)/python .ci/lowest.py > $(LOWEST)/lowest.txt
	$(LOWEST)/$(SCRIPTS)/python -m pip install --quiet --constraint $(LOWEST)/lowest.txt --editable ".[test]"
	$(LOWEST)/$(SCRIPTS)/python -m pytest --numprocesses 2 --dist worksteal -m "not slow"

docs: .venv/installed-dev  ## the manual and the API reference, in site/
	$(BIN)/mkdocs build --strict

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: .venv/installed-dev  ## build it, install it outside the checkout, and train from there
	$(BIN)/python .ci/check_wheel.py

bench: .venv/installed-bench  ## about fifteen hours, on an idle machine
	$(BIN)/python -m benchmarks.throughput
	$(BIN)/python -m benchmarks.engines
	$(BIN)/python -m benchmarks.fused_parts
	$(BIN)/python -m benchmarks.start
	$(BIN)/python -m benchmarks.scaling
	test -z "$(REJAX_PYTHON)" || $(BIN)/python -m benchmarks.pqn "$(REJAX_PYTHON)"
	$(BIN)/python -m benchmarks.ray_workers
	$(BIN)/python -m benchmarks.own_loop
	$(BIN)/python -m benchmarks.replay
	$(BIN)/python -m benchmarks.cartpole
	$(BIN)/python -m benchmarks.zoo
	$(BIN)/python -m benchmarks.untuned --results runs/untuned.jsonl
	$(BIN)/python -m benchmarks.untuned --results runs/untuned.jsonl --agents auto --seeds 1
	$(BIN)/python -m benchmarks.applied
	$(BIN)/python -m benchmarks.beyond --peers 1
	$(BIN)/python -m benchmarks.control
	$(BIN)/python -m benchmarks.games
	$(BIN)/python -m benchmarks.goals
	$(BIN)/python -m benchmarks.sets
	$(BIN)/python -m benchmarks.sets.cost
	$(BIN)/python -m benchmarks.average.learning
	$(BIN)/python -m benchmarks.average.planning
	$(BIN)/python -m benchmarks.guided
	$(BIN)/python -m benchmarks.verdicts
	$(BIN)/python -m benchmarks.offline $(if $(D3RLPY_PYTHON),--d3rlpy "$(D3RLPY_PYTHON)")
	test -z "$(D3RLPY_PYTHON)" || $(BIN)/python -m benchmarks.offline.speed "$(D3RLPY_PYTHON)"
	$(BIN)/python -m benchmarks.offline.estimates
	$(BIN)/python -m benchmarks.offline.reading
	$(BIN)/python -m benchmarks.offline.limits
	$(BIN)/python -m benchmarks.answers
	$(BIN)/python -m benchmarks.shipping
	$(BIN)/python -m benchmarks.explaining
	$(BIN)/python -m benchmarks.breakout
	$(BIN)/python -m benchmarks.minatar
	$(BIN)/python -m benchmarks.pong
	$(BIN)/python -m benchmarks.frame_memory
	$(BIN)/python -m benchmarks.presets
	$(BIN)/python -m benchmarks.tables
	$(BIN)/python -m benchmarks.kills
	$(BIN)/python -m benchmarks.worked_examples
	$(BIN)/python -m benchmarks.planning
	$(BIN)/python -m benchmarks.planning_memory
	$(BIN)/python -m benchmarks.sweeps
	$(BIN)/python -m benchmarks.hmm
	$(BIN)/python -m benchmarks.log_reading
	test -z "$(TDLAB_POMDP_DIR)" || $(BIN)/python -m benchmarks.pomdps "$(TDLAB_POMDP_DIR)"

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing tdlab into .venv. With torch, this takes a minute or more."
	$(INSTALL) --editable .
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing tdlab and its $* extra into .venv. With torch, this takes a minute or more."
	$(INSTALL) --editable ".[$*]"
	@touch $@ .venv/installed
