# Each target sets up its own environment in $(VENV). Only Python 3.11 or later is needed.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Idle BLAS threads would spin, and PyTensor would keep a stack for each node of a graph.
QUIET = OPENBLAS_NUM_THREADS=1 PYTENSOR_FLAGS=traceback__limit=0

.PHONY: report test browser-test pymc-test lowest lint bench data

report: $(VENV)/.product
	$(BIN)/strayfit run example --out out/example

test: $(VENV)/.tools
	$(QUIET) $(BIN)/pytest --numprocesses 2 --dist loadgroup

browser-test: $(VENV)/.tools
	$(BIN)/pytest -m browser

pymc-test: $(VENV)/.tools
	$(BIN)/pytest -m compiles

# The quick example on the lowest versions that pyproject.toml allows. Exit 3 is only unconverged.
lowest: $(VENV)/.tools
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python out/lowest
	$(BIN)/uv pip install --quiet --python out/lowest --resolution lowest-direct .
	out/lowest/bin/strayfit run --help >/dev/null
	out/lowest/bin/strayfit run example --quick --no-cache --out out/lowest/example || [ $$? = 3 ]

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# DFO's files are downloaded unless SOURCE_DIR names a folder that holds them.
bench: $(VENV)/.product
	$(BIN)/python -m benchmarks.speed $(if $(SOURCE_DIR),--source-dir $(SOURCE_DIR))

data: $(VENV)/.product
	$(BIN)/python data/simulated/generate.py

$(VENV)/.product: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.tools: $(VENV)/.product
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
