# Each target sets up all that it needs, in .venv. Another interpreter: make run PYTHON=python3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint bench

run: $(VENV)/.has-package
	$(BIN)/calibrate run gurupi-2007-2011

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --dist loadgroup

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-package
	$(BIN)/python -m benchmarks.kernel
	$(BIN)/python -m benchmarks.patches
	$(BIN)/python -m benchmarks.reading

$(VENV)/.has-package: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: $(VENV)/.has-package
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
