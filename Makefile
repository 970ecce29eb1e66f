PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt

.PHONY: demo test lint generate

demo: $(VENV)/.run
	$(BIN)/cac demo

test: $(VENV)/.test
	$(BIN)/python -c "from cac_controller.solver.warmup import warm_up; warm_up()"
	$(BIN)/pytest --numprocesses 2 --ignore tests/system

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint

generate: $(VENV)/.test
	$(BIN)/python proto/generate.py .

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

$(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[$*]'
	touch $@
