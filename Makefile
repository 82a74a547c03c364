PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-long lint wheel check-install schema

install: .venv/installed

demo: .venv/installed
	$(BIN)/gopwatch demo

# Most slow tests wait on live streams, so more workers than cores pays off.
# Tests start gopwatch some hundred times, so it needs its bytecode cached.
test test-long: export PYTHONDONTWRITEBYTECODE :=
test: .venv/installed-test
	$(BIN)/pytest -n 5 --dist worksteal -m 'not long and not alone'

test-long: .venv/installed-test
	$(BIN)/pytest -n 5 --dist worksteal -m long
	$(BIN)/pytest -m alone -s

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

# A build folder that is left from another version would add its modules.
wheel: | $(BIN)/python
	rm -rf build dist
	$(BIN)/pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir dist .

# Installs into clean environments outside the checkout, and tries the demo there.
FROM ?= wheel git
check-install: .venv/installed-test
	$(BIN)/python .ci/check_install.py $(FROM)

schema: .venv/installed
	$(BIN)/gopwatch check --schema > deploy/gopwatch.schema.json

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gopwatch needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing into .venv; this takes about a minute"
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
