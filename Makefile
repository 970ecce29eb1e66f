PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt
WARM_UP := $(BIN)/python -c "from cac_controller.solver import api; from cac_controller.capacity import warmup; api.warm_up(); warmup.warm_up()"

.PHONY: demo demo-web test test-system lint generate bench bench-service
.PRECIOUS: $(VENV)/with-%

demo: $(VENV)/installed
	$(BIN)/cac demo

demo-web: $(VENV)/with-web
	$(BIN)/cac demo --web

test: $(VENV)/with-test
	$(WARM_UP)
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow" --ignore tests/system

# Needs root, and the Debian packages that .ci/run lists.
test-system: $(VENV)/with-test $(VENV)/with-system
	$(WARM_UP)
	$(BIN)/pytest --numprocesses 2 --dist loadgroup --postgres -m "not alone and (slow or not planning)" tests/system tests/control tests/ledger tests/server
	$(BIN)/pytest -m alone tests/system

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint
	$(BIN)/buf breaking --against proto/released.binpb

generate: $(VENV)/with-test
	$(BIN)/python proto/generate.py .

# DATA names a folder of published instances; see docs/performance.md.
bench: $(VENV)/with-bench .venv-cp-sat/installed
	$(BIN)/python -m benchmarks.solver $(if $(DATA),--data $(DATA))
	$(BIN)/python -m benchmarks.deadlines
	$(BIN)/python -m benchmarks.arrivals

bench-service: $(VENV)/with-test $(VENV)/with-system
	$(BIN)/python -m benchmarks.policies
	$(BIN)/python -m benchmarks.service
	$(BIN)/python -m benchmarks.bystander
	$(BIN)/python -m benchmarks.outages
	$(BIN)/python -m benchmarks.console

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

$(VENV)/with-%: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[$*]'
	touch $@

# OR-Tools pins an older protobuf, and its symbols can clash with those of HiGHS.
.venv-cp-sat/installed:
	$(PYTHON) -m venv .venv-cp-sat
	.venv-cp-sat/bin/pip install --quiet ortools==9.15.6755 networkx scipy
	touch $@
