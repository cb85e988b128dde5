# Every target sets up what it needs in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-long test-manual lint false-alarms calibrate notebooks site benchmark benchmark-models

demo: $(VENV)/.library
	$(BIN)/scrmodels demo

test: $(VENV)/.tools
	$(BIN)/pytest -n auto --dist loadfile -m "not long and not manual" $(ARGS)

test-long: $(VENV)/.tools
	$(BIN)/pytest -n auto --dist loadfile -m long $(ARGS)

test-manual: $(VENV)/.tools
	$(BIN)/pytest -n auto -m manual $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

false-alarms: $(VENV)/.library
	$(BIN)/python benchmarks/false_alarms.py $(ARGS)

calibrate: $(VENV)/.library
	$(BIN)/scrmodels study calibration $(ARGS)

notebooks: $(VENV)/.tools
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python tools/run_notebooks.py

site: $(VENV)/.tools
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning -c docs -d build/doctrees . build/site
	@echo "Open build/site/index.html"

benchmark: $(VENV)/.library
	$(BIN)/python benchmarks/race.py $(ARGS)

benchmark-models: $(VENV)/.library
	for job in wolverine parula salamander voles "geostatistical --large" reading hardware engine edits; do \
		set -- $$job; echo "## $$1"; $(BIN)/python benchmarks/$$1.py $$2 || exit; \
	done

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("scrmodels needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.library: pyproject.toml | $(BIN)/python
	@echo "Installing scrmodels into $(VENV). This takes a few minutes, once."
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	@echo "Installing scrmodels and its test tools into $(VENV). This takes a few minutes, once."
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@ $(VENV)/.library
