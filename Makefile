# Each target does all of its own set-up, in .venv.
PYTHON ?= python3
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml runtime/kernel/CMakeLists.txt $(shell find runtime/kernel -type f)

.PHONY: demo test lint bench system-packages clean

demo: .venv/.plain
	$(BIN)/dfrc demo

test: system-packages .venv/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/.dev
	$(BIN)/python benchmarks/solve.py

system-packages:
	@sh scripts/system-packages.sh

clean:
	rm -rf .venv build .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.plain: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	@touch $@ .venv/.plain
