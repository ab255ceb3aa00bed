PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: install run test lint bench loadtest pins

install: .venv/.developing

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("multiget needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.serving: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	@touch $@

.venv/.developing: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[dev]'
	@touch .venv/.serving $@

run: .venv/.serving
	$(BIN)/multiget serve $(ARGS)

test: install
	$(BIN)/pytest $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(BIN)/python -m loadtest.bench $(ARGS)

loadtest: install
	$(BIN)/python -m loadtest.headless $(ARGS)

# Resolves pyproject.toml afresh. Use the oldest Python that the project supports, so that the versions suit them all.
pins:
	$(PYTHON) -m venv --clear .venv/pins
	.venv/pins/bin/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	{ echo '# The version of every dependency, direct or not. `make pins` writes this file.'; \
	  .venv/pins/bin/pip freeze --exclude-editable; } > constraints.txt
	rm -r .venv/pins
