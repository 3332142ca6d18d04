# `make lab` and `make test` need only Python 3.11 or later and make.
PYTHON ?= python3
FOLDER ?= podkit-course
BIN := .venv/bin
READY := .venv/ready

.PHONY: lab test lint notebooks benchmark coverage

lab: $(READY)
	$(BIN)/podkit lab "$(FOLDER)" $(ARGS)

# One thread for each test process: BLAS threads only compete on work this small.
test: $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(READY)
	$(BIN)/python scripts/refresh_notebooks.py $(ARGS)

benchmark: $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/peers.py $(ARGS)

coverage: $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/validation.py $(ARGS)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@
