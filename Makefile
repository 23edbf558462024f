# Each target makes its own virtual environment, so a fresh clone needs only Python and a C compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := setup.py pyproject.toml $(shell find cython -type f)

PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest \
	--numprocesses auto --maxprocesses 4 --dist worksteal
# Python compiles the few modules that it imports. pip would compile all of SciPy and pandas.
# Unlike the flag, the variable also reaches the pip that installs Cython for the build.
INSTALL := PIP_COMPILE=0 $(BIN)/python -m pip install --quiet
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint bench verify clean

demo: $(VENV)/.built
	$(BIN)/fiberwalk demo

test: $(VENV)/.built $(VENV)/.test
	$(PYTEST) -m "not slow"

test-all: $(VENV)/.built $(VENV)/.test
	$(PYTEST)

lint: $(VENV)/.built $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/cython-lint cython
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.built
	for name in ordinary peers exact chain sparse hard_fibers growth compat bases tails files cells effects small; do $(BIN)/python benchmarks/$$name.py || exit; done

verify: $(VENV)/.built
	$(BIN)/python verification/levels.py
	$(BIN)/python verification/tails.py
	$(BIN)/python verification/cells.py
	$(BIN)/python verification/rare_cells.py
	$(BIN)/python verification/effects.py

clean:
	rm -rf $(VENV) build src/*.egg-info src/fiberwalk/kernels.pxd
	find src -name '*.so' -delete

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: $(SOURCES) | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

# Installs an extra's requirements alone. Asking pip for ".[test]" would compile the kernels again.
$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -c "import tomllib; \
	extras = tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']; \
	print(*extras['$*'], sep='\n')" > $@.txt
	$(INSTALL) --requirement $@.txt
	touch $@
