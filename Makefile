# Each target sets up all that it needs, in .venv. Another interpreter: make run PYTHON=python3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test verify lint bench platforms schemas translations

run: $(VENV)/.has-package
	$(BIN)/calibrate run piura-2022

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --dist loadgroup -m "not slow"

# These have smaller samplers, fewer examples or undrawn figures in `make test`.
TRIMMED := $(patsubst %,tests/integration/test_%.py,batches comparison forecasts patches resuming runs) \
	tests/published/test_real_files.py tests/unit/ingest/test_reading_dialects.py
verify: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto -m slow $(TRIMMED:%=--ignore=%)
	FULL_SIZE=1 $(BIN)/python -m pytest -n auto --dist loadgroup $(TRIMMED)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

translations: $(VENV)/.has-package
	$(BIN)/python -m scripts.translations

schemas: $(VENV)/.has-package
	for kind in config model summary; do $(BIN)/calibrate schema $$kind >docs/schemas/$$kind.json; done

# It takes over an hour. With a C++ compiler, add AMICI: make bench PEERS=bench-amici
PEERS ?= bench
bench: $(VENV)/.has-bench $(VENV)/.has-$(PEERS)
	for name in trajectories gradients sampling cold_start fitting scaling patches reading; do \
		PATH="$(abspath $(BIN)):$$PATH" python -m benchmarks.$$name || exit; \
	done

$(VENV)/.has-package: pyproject.toml
	VENV=$(VENV) $(PYTHON) run.py --version

$(VENV)/.has-%: $(VENV)/.has-package
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

# It installs a second environment, with the lowest version of each dependency that has a wheel.
UV := $(BIN)/uv --quiet
platforms: $(VENV)/.has-dev
	for platform in x86_64-pc-windows-msvc x86_64-apple-darwin aarch64-apple-darwin aarch64-unknown-linux-gnu; do \
		for version in 3.11 3.13; do \
			$(UV) pip compile pyproject.toml --only-binary :all: --python-platform $$platform \
				--python-version $$version >/dev/null || exit; \
		done; \
	done
	$(UV) venv --clear --python 3.11 .venv-lowest
	$(UV) pip install --python .venv-lowest --resolution lowest-direct --only-binary :all: -r pyproject.toml
	.venv-lowest/bin/python -m calibrate run piura-2022
