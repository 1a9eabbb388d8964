PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# NumPyro, a peer in the benchmarks, is kept in an environment of its own.
NUMPYRO ?= $(VENV)/numpyro/bin/python

.PHONY: demo test test-lowest lint bench validate notebooks docs

demo: $(VENV)/.installed
	$(BIN)/bayesrel fit valve_seats --seed 1

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(TESTS)

# The same tests in an environment of their own, with every dependency at its declared floor.
test-lowest:
	$(MAKE) test VENV=$(VENV)-lowest PINS=$(VENV)-lowest/floors.txt

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.installed-dev $(NUMPYRO)
	$(BIN)/python -m benchmarks.speed --numpyro $(NUMPYRO) $(ARGS)

validate: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.validation

notebooks: $(VENV)/.installed-dev
	$(BIN)/python docs/run_notebooks.py notebooks/*.ipynb

# The manual as a site, which opens at build/site/index.html. Any warning fails it.
docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env -c docs/site -d build/doctrees . build/site

$(BIN)/python:
	@for python in $(PYTHON) python3.14 python3.13 python3.12; do \
	  if $$python -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then \
	    exec $$python -m venv $(VENV); \
	  fi; \
	done; \
	echo "bayesrel needs Python 3.12 or later, and $(PYTHON) is: $$($(PYTHON) --version 2>&1)" >&2; \
	echo "Install a newer one, or name it: make $(MAKECMDGOALS) PYTHON=/path/to/python3.12" >&2; \
	exit 1

$(VENV)/numpyro/bin/python: | $(BIN)/python
	$(BIN)/python -m venv $(VENV)/numpyro
	$@ -m pip install --quiet numpyro || (rm -r $(VENV)/numpyro; exit 1)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV), which takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(if $(PINS),$(BIN)/python tests/anywhere/floors.py > $(PINS))
	$(BIN)/python -m pip install --quiet --editable ".[dev]" $(PINS:%=--constraint %)
	@touch $@ $(VENV)/.installed
