PYTHON ?= python3
BIN := .venv/bin
FLOORS := .venv-floors

.PHONY: demo test test-slow test-floors lint

demo: $(BIN)/sdrrelay
	$(BIN)/sdrrelay run configs/demo.yaml

test: .venv/installed
	$(BIN)/pytest -n 2 --dist loadfile -m 'not slow' $(PYTEST_FLAGS)

test-slow: .venv/installed
	$(BIN)/pytest -n 2 --dist loadfile -m slow $(PYTEST_FLAGS)

# Another numba has a cache of its own, and leaves the one beside the source alone.
test-floors: $(FLOORS)/installed
	NUMBA_CACHE_DIR=$(CURDIR)/$(FLOORS)/numba $(FLOORS)/bin/pytest tests/smoke.py $(PYTEST_FLAGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# The demo needs neither the extras nor the tools for tests.
$(BIN)/sdrrelay: pyproject.toml | $(BIN)/pip
	@echo "Installing sdrrelay into .venv. This happens only once."
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed: pyproject.toml | $(BIN)/pip
	@echo "Installing sdrrelay, its extras and the tools for tests into .venv."
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

$(FLOORS)/installed: pyproject.toml tests/support/floors.py
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python tests/support/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --no-compile -c $(FLOORS)/floors.txt -e '.[cluster,gymnasium,tunnel]' pytest
	touch $@
