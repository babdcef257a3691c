# Each target does all of its own set-up, in .venv.
PYTHON ?= python3
BIN := .venv/bin
SOURCES := $(sort $(shell find runtime codegen hil -type f ! -name '.*' ! -name '*.pyc'))
BUILD_INPUTS := pyproject.toml .venv/.sources $(filter %.c %.h %CMakeLists.txt,$(SOURCES))
C_FILES = $(shell find runtime codegen hil examples benchmarks tests -name '*.[ch]')

.PHONY: demo test lint format wheel bench system-packages clean always

demo: .venv/.plain
	$(BIN)/dfrc demo --waveform ofdm

test: system-packages .venv/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	@echo clang-format; $(BIN)/clang-format --dry-run --Werror $(C_FILES)

format: .venv/.dev
	$(BIN)/ruff check --select I --fix
	$(BIN)/ruff format
	@echo clang-format; $(BIN)/clang-format -i $(C_FILES)

# It runs on this machine's glibc or a later one; build on an older system to reach older ones.
wheel: .venv/.wheel
	rm -rf build/wheel
	$(BIN)/python -m build --outdir build/wheel
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl

bench: .venv/.dev
	$(BIN)/python benchmarks/solver/solve.py $(if $(BAND),--band $(BAND))

system-packages:
	@sh scripts/system-packages.sh

clean:
	rm -rf .venv build .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	$(PYTHON) -m venv .venv

# An editable install holds a list of the modules, so it is made again when one comes or goes.
.venv/.sources: always | $(BIN)/python
	@echo $(SOURCES) | cmp -s - $@ || echo $(SOURCES) > $@

.venv/.plain: $(BUILD_INPUTS)
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: $(BUILD_INPUTS)
	$(BIN)/pip install --quiet --editable ".[dev]"
	@touch $@ .venv/.plain

.venv/.wheel: | $(BIN)/python
	$(BIN)/pip install --quiet auditwheel build patchelf
	@touch $@
