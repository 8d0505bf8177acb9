PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test test-long lint docs generated bench dev

demo: .venv/runtime
	$(BIN)/xlift demo

# Two processes, each on one thread; whole files go to a process, so that fixtures are built once.
test: .venv/test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile -q -m "not long"

test-long: .venv/test-long
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile -q -m long

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in site/. A broken link fails it. `.venv/bin/mkdocs serve` shows it.
docs: .venv/docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# What follows from the table of settings: its page in the manual, and the typed keywords.
generated: .venv/test
	$(BIN)/python -m tests.generated

bench: .venv/benchmarks
	$(BIN)/python -m benchmarks

# All that the checks need, in one installation.
dev: .venv/dev

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

# Each of these files says that the extra of its name is installed.
.venv/test .venv/test-long .venv/lint .venv/docs .venv/benchmarks: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[$(@F)]"
	touch $@ .venv/runtime

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[dev]"
	touch $@ .venv/runtime .venv/test .venv/test-long .venv/lint .venv/docs
