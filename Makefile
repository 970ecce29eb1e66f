PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt
# Tests start many processes, each of which would otherwise compile the source and start threads.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest
GENERATE := $(BIN)/python proto/generate.py .venv-protoc/bin/python

# For lint and generate: the old grpcio-tools has wheels for Python 3.11 and 3.12 only.
PROTOC_PYTHON ?= $(PYTHON)

# For test-long: how many times the usual number of examples to try, and from which seed.
LENGTH ?= 20
SEED ?= $(shell date +%s)

.PHONY: demo demo-web kernels test test-system test-long lint generate bench bench-service
.PRECIOUS: $(VENV)/with-%

demo: $(VENV)/installed
	$(BIN)/cac demo

demo-web: $(VENV)/with-web
	$(BIN)/cac demo --web

kernels: $(VENV)/with-test
	$(BIN)/python -c "from cac_controller.solver import api; from cac_controller.capacity import warmup; api.warm_up(); warmup.warm_up()"

test: kernels
	$(PYTEST) --numprocesses 2 --dist worksteal -m "not slow" --ignore tests/system

# Needs root, and the Debian packages that .ci/run lists.
test-system: kernels $(VENV)/with-system
	$(PYTEST) --numprocesses 2 --dist loadgroup --postgres -m "(postgres or slow) and not alone"
	$(PYTEST) -m alone tests/system

# ONLY names a file or a test.
test-long: kernels
	TEST_LENGTH=$(LENGTH) TEST_SEED=$(SEED) $(PYTEST) --numprocesses 2 --dist worksteal -m "hypothesis or random" --ignore tests/system $(if $(ONLY),'$(ONLY)')

lint: $(VENV)/with-lint .venv-protoc/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint
	$(BIN)/buf breaking --against proto/released-1.binpb
	$(BIN)/buf breaking --against proto/released.binpb
	$(GENERATE) --check

generate: $(VENV)/with-lint .venv-protoc/installed
	$(GENERATE)

# DATA names a folder of published instances; see docs/performance.md.
bench: $(VENV)/with-bench .venv-cp-sat/installed
	$(BIN)/python -m benchmarks.solver $(if $(DATA),--data $(DATA))
	$(BIN)/python -m benchmarks.deadlines
	$(BIN)/python -m benchmarks.arrivals
	$(BIN)/python -m benchmarks.circuits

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

# Generated code needs a runtime as new as its generator, so this is the client's lowest grpcio.
.venv-protoc/installed:
	$(PROTOC_PYTHON) -m venv --clear .venv-protoc
	.venv-protoc/bin/pip install --quiet --only-binary :all: grpcio-tools==1.62.3 grpcio==1.62.3 \
		|| { echo "If this Python is too new, add PROTOC_PYTHON=python3.12 to the command." >&2; false; }
	touch $@

# OR-Tools pins an older protobuf, and its symbols can clash with those of HiGHS.
.venv-cp-sat/installed:
	$(PYTHON) -m venv .venv-cp-sat
	.venv-cp-sat/bin/pip install --quiet ortools==9.15.6755 networkx scipy
	touch $@
