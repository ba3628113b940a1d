PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest

.PHONY: demo install test lint manual bench oldest

demo: install
	$(BIN)/cgad demo

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

test: install
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

manual: install
	$(BIN)/mkdocs build --strict

bench: install
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.costs
	$(BIN)/python -m benchmarks.release
	$(BIN)/python -m benchmarks.end_to_end
	$(BIN)/python -m benchmarks.monitor

# The lower bounds of pyproject.toml, all but torch's, in an environment of their own.
oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python tools/oldest.py > $(OLDEST)/requirements.txt
	$(OLDEST)/bin/python -m pip install --quiet --requirement $(OLDEST)/requirements.txt \
		--editable . pytest hypothesis openpyxl
	$(OLDEST)/bin/python -m pytest tools/smoke.py tests/test_released.py tests/io
