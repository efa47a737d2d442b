PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m uv pip install --quiet --compile-bytecode --python $(BIN)/python
INSTALL_IN := $(BIN)/python -m uv pip install --quiet --python
PROTOS := $(wildcard proto/swaptree_proto/v1/*.proto)
STUBS ?= proto
RESULTS ?= results

.PHONY: help demo install dev check test lint docs listings proto proto-check faults lowest worker bench bench-quick paper paper-quick

help: ## List the chores
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-12s %s\n", $$1, $$2}' Makefile

demo: install ## Install, then run a controller and agents on a real network
	$(BIN)/swaptree demo

install: $(VENV)/.installed ## Install swaptree into .venv

dev: $(VENV)/.dev ## Install the extras and the development tools too

# uv installs several times faster, but does not read pip's settings, so pip is the fallback.
$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(INSTALL) -e . || $(BIN)/python -m pip install -e .
	@touch $@

$(VENV)/.dev: $(VENV)/.installed requirements-dev.txt
	$(INSTALL) -e '.[qutip,cluster]' -r requirements-dev.txt \
		|| $(BIN)/python -m pip install -e '.[qutip,cluster]' -r requirements-dev.txt
	@touch $@

# The tests that start few processes and run few searches.
QUICK_TESTS := tests/core/model tests/core/scenario tests/core/figures tests/test_recorded.py \
	tests/test_promises.py tests/test_docstrings.py tests/core/protocols/test_sequential.py \
	tests/core/protocols/test_rounds.py tests/core/running/test_finite.py \
	tests/core/planning/test_planning.py tests/core/planning/test_replanning.py \
	tests/core/planning/test_fixed.py tests/plugins/test_tuned.py tests/plugins/test_physics.py \
	$(filter-out %_shared.py,$(wildcard tests/plugins/test_readers_*.py))

check: lint ## Run the linters and the quick tests, in about a minute
	$(BIN)/pytest -n 2 --dist loadfile $(QUICK_TESTS)

test: dev ## Run the tests
	$(BIN)/pytest -n 3 --dist loadfile

lint: dev proto-check ## Run ruff, mypy, import-linter and buf
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint proto

docs: dev ## Build the manual as a site, into site/
	NO_MKDOCS_2_WARNING=1 PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build --strict

listings: dev ## Rewrite the scenario's JSON schema, and add new public names to tests/surface.txt
	$(BIN)/swaptree schema > docs/scenario.schema.json
	$(BIN)/python tests/support/surface.py

proto: dev ## Generate the gRPC stubs again
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m grpc_tools.protoc -Iproto \
		--python_out=$(STUBS) --mypy_out=quiet:$(STUBS) \
		--grpc_python_out=$(STUBS) --mypy_grpc_out=quiet:$(STUBS) $(PROTOS)

proto-check: dev ## Fail if the stubs are out of date
	@fresh=$$(mktemp -d) && $(MAKE) --silent proto STUBS=$$fresh \
		&& diff -r -x '*.proto' -x __pycache__ -x __init__.py \
			$$fresh/swaptree_proto/v1 proto/swaptree_proto/v1; \
		status=$$?; rm -r $$fresh; exit $$status

faults: dev ## Run 20,000 simulated schedules of faults, and the long form of the test on real processes
	SWAPTREE_SCHEDULES=20000 $(BIN)/pytest -n 2 --timeout 3000 tests/controller/test_schedules.py
	SWAPTREE_FAULT_ROUNDS=40 $(BIN)/pytest --timeout 3000 tests/controller/test_faults.py

lowest: dev ## Run the tests, or only TESTS, on the lowest versions that pyproject.toml allows
	$(BIN)/python -m uv venv --quiet --clear --python $(BIN)/python $(VENV)/lowest
	$(BIN)/python -m uv pip compile --quiet --python $(BIN)/python --resolution lowest-direct \
		--all-extras pyproject.toml > $(VENV)/lowest/pins.txt
	$(INSTALL_IN) $(VENV)/lowest pip -r requirements-dev.txt
	$(INSTALL_IN) $(VENV)/lowest -e . -r $(VENV)/lowest/pins.txt
	$(VENV)/lowest/bin/pytest $(or $(TESTS),-n 2 --dist loadfile)

worker: dev ## Check a back end in an interpreter of its own: QuTiP under NumPy 1.26
	$(BIN)/python -m uv venv --quiet --clear --python $(BIN)/python $(VENV)/worker
	$(INSTALL_IN) $(VENV)/worker 'numpy==1.26.*' qutip
	SWAPTREE_QUTIP_PYTHON=$(VENV)/worker/bin/python \
		$(BIN)/python -c "import swaptree.testing as t; t.check_backend('qutip')"

BENCH = $(INSTALL) qns==0.2.3 && status=0 && \
	for script in $(1); do echo $$script; $(BIN)/python $$script || status=1; done && exit $$status
QUICK := simulation hardware keys fibre planning quality meshes studies pipelining service starting reading

bench: dev ## Run the benchmarks
	$(call BENCH,benchmarks/bench_*.py)

bench-quick: dev ## Run most of them on fewer cases
	export SWAPTREE_QUICK=1 && $(call BENCH,$(QUICK:%=benchmarks/bench_%.py))

# ALGORITHM=NAME adds a curve, and SCHEDULER=ADDRESS runs on a Dask cluster.
REPRODUCE = OPENBLAS_NUM_THREADS=1 $(BIN)/python paper/reproduce.py \
	$(ALGORITHM:%=--algorithm=%) $(SCHEDULER:%=--scheduler=%)

paper: install ## Run the paper's experiments, and draw its figures into results/paper
	$(REPRODUCE) $(RESULTS)/paper

paper-quick: install ## The same with a few cases of each, into results/paper-quick
	$(REPRODUCE) $(RESULTS)/paper-quick --quick
