PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
RUNS := $(VENV)/.runs

.PHONY: setup demo test test-slow lint docs benchmark

setup: $(READY)

# Only what a job needs. pip leaves an editable package without bytecode, which Python may not write either.
$(RUNS): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[mpich]"
	$(BIN)/python -m compileall -q tmmc_mpi
	touch $@

$(READY): $(RUNS)
	$(BIN)/python -m pip install --quiet --editable ".[mpich,dev]"
	touch $@

demo: $(RUNS)
	$(BIN)/mpirun -n 2 $(BIN)/python -m tmmc_mpi --sweeps 2e5 --output demo.h5 --overwrite
	$(BIN)/tmmc check demo.h5

test: $(READY)
	$(BIN)/python -m pytest -n 2 --dist worksteal

test-slow: $(READY)
	$(BIN)/python -m pytest -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/site

benchmark: $(READY)
	$(BIN)/python tools/benchmark.py
