PYTHON ?= python3
# More than there are cores in CI, because many tests mostly wait for a server.
WORKERS ?= 4
BIN := .venv/bin
COMPILE := -c "import app.cli.server; from detector._service import prepare; prepare(print)"

.PHONY: demo test lint test-lowest

demo: .venv/installed
	@$(BIN)/ratejump serve --demo

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses $(WORKERS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Some of the tests, with the oldest version of each dependency that pyproject.toml allows.
test-lowest:
	$(PYTHON) .ci/lowest.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing ratejump into .venv. This takes a minute or two, once."
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@$(BIN)/python $(COMPILE)
	@touch $@

.venv/installed-dev: pyproject.toml client/pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]' --editable ./client
	@touch $@
