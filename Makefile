# `make lab` and `make test` need only Python 3.11 or later and make.
PYTHON ?= python3
FOLDER ?= podkit-course
BIN := .venv/bin

# One thread for each process: BLAS threads only compete on work this small.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := pytest -n 2 --dist worksteal
QUICK := $(addprefix tests/,test_released.py interfaces/test_cli.py test_curve.py files data inference \
	signal_response/test_berens.py hits/test_hit_miss.py risk simulation)

.PHONY: lab test test-reference test-oldest test-oldest-quick test-binder lint notebooks \
	assignments site benchmark coverage install install-dev install-site install-teach

lab: install
	$(BIN)/podkit lab "$(FOLDER)" $(ARGS)

test: install-dev
	$(ONE_THREAD) $(BIN)/$(PYTEST) $(ARGS)

# The one target that downloads data. ARCHIVE= gives it a copy instead.
test-reference: install-dev
	$(BIN)/python -c "import sys; from podkit.cases import handbook; handbook.download(*sys.argv[1:])" \
		$(if $(ARCHIVE),"$(ARCHIVE)")
	$(ONE_THREAD) $(BIN)/$(PYTEST) -m reference $(ARGS)

test-oldest: .venv-oldest/ready
	$(ONE_THREAD) .venv-oldest/bin/$(PYTEST) --ignore tests/browser $(ARGS)

test-oldest-quick: .venv-oldest-quick/ready
	$(ONE_THREAD) .venv-oldest-quick/bin/python -m $(PYTEST) $(QUICK) $(ARGS)

test-binder:
	scripts/try_binder.sh

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: install
	$(BIN)/python scripts/refresh_notebooks.py $(ARGS)

# nbgrader looks for alembic on the path.
assignments: install-teach
	. $(BIN)/activate && cd notebooks/assignments && nbgrader generate_assignment "*" --force

site: install-site
	$(BIN)/python scripts/website/build.py

benchmark: install
	$(ONE_THREAD) $(BIN)/python benchmarks/peers.py $(ARGS)

coverage: install
	$(ONE_THREAD) $(BIN)/python benchmarks/validation.py $(ARGS)

# Each adds to the one .venv what it lacks. The version is checked here, where any Python can be.
install install-dev install-site install-teach:
	@for python in "$(PYTHON)" $(BIN)/python; do \
		if "$$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then \
			exec "$$python" scripts/install $(word 2,$(subst -, ,$@)); \
		fi; \
	done; \
	found=$$("$(PYTHON)" --version 2>&1) || found="not installed"; \
	echo "podkit needs Python 3.11 or later, but $(PYTHON) is $$found." >&2; \
	echo "Install a newer Python, and name it, as in: make lab PYTHON=python3.13" >&2; \
	exit 1

.venv-oldest/ready: pyproject.toml scripts/install_oldest.py
	$(PYTHON) scripts/install_oldest.py $(@D)
	touch $@

# All but these three, PyTorch included, is borrowed from .venv.
.venv-oldest-quick/ready: pyproject.toml constraints.txt scripts/install_oldest.py | install-dev
	$(BIN)/python scripts/install_oldest.py $(@D) numpy scipy pandas
	touch $@
