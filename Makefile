PYTHON ?= python3
BIN := .venv/bin
PYTEST := -m pytest -q -n 2 --dist loadgroup

.PHONY: demo test test-floors lint docs

demo: .venv/installed
	@echo "A synthetic media plan: 12 channels, 8 segments, 4 scenarios (examples/make_tables.py)."
	$(BIN)/rba solve examples/media_plan.csv --source channel --target segment \
		--scenario scenario --weights people --sources examples/media_channels.csv --budget 600000

# Compiling first spares each test process from compiling the same kernels.
test: .venv/installed-dev
	$(BIN)/rba warm
	$(BIN)/python $(PYTEST)

test-floors:
	$(PYTHON) -m venv --clear .venv-floors
	$(PYTHON) .ci/floors.py > .venv-floors/floors.txt
	.venv-floors/bin/python -m pip install -q -c .venv-floors/floors.txt -e ".[test]"
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-floors/kernels .venv-floors/bin/python $(PYTEST)

docs: .venv/installed-dev
	rm -rf docs/api build/docs
	$(BIN)/sphinx-build -q -W --keep-going docs build/docs

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict rba_model formulations

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[mix]"
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ .venv/installed
