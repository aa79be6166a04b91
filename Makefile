PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Or each of the tests' many processes would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo demo-kafka test test-fast lint check-wheel data bench

demo: $(VENV)/.has-base
	$(BIN)/stream-sfm demo

demo-kafka: $(VENV)/.has-base
	PATH="$(abspath $(BIN)):$$PATH" deploy/demo-kafka

test: $(VENV)/.has-dev
	$(BIN)/python -m stream_sfm.cli.precompile
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 4 --dist loadgroup --durations 20

test-fast: $(VENV)/.has-dev
	$(BIN)/python -m stream_sfm.cli.precompile
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --durations 5 -m 'not broker and not slow'

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-wheel: $(VENV)/.has-dev
	.ci/check-wheel $(BIN)/python

# To build from local clones: make data CLONES=folder
data: $(VENV)/.has-parquet
	$(BIN)/python -m benchmarks.data $(if $(CLONES),--clones $(CLONES))

bench: data $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.accuracy.streams
	$(BIN)/python -m benchmarks.speed.rates
	$(BIN)/python -m benchmarks.speed.tasks
	$(BIN)/python -m benchmarks.speed.python
	$(BIN)/python -m benchmarks.accuracy.records
	$(BIN)/python -m benchmarks.accuracy.training
	$(BIN)/python -m benchmarks.accuracy.few_examples

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stream-sfm needs Python 3.11 or later: run make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV) ..."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.$(if $(filter base,$*),,[$*])'
	@touch $@
