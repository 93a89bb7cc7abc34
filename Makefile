PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadgroup
REHEARSALS := rehearse-deliveries rehearse-live rehearse-kills rehearse-generated rehearse-real

.PHONY: demo install test test-long check docs wheels bench rehearse $(REHEARSALS)

demo: .venv/installed
	$(BIN)/sector-xi demo

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/python -m compileall -q pipeline flows
	$(PYTEST) -m 'not long'

test-long: .venv/installed-dev
	$(BIN)/python -m compileall -q pipeline flows
	$(PYTEST) -m long

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/python -m tools.site

wheels: .venv/installed-dev
	$(BIN)/python -m tools.wheels

bench: .venv/installed-dev
	$(INSTALL) '.[bench]'
	$(BIN)/python -m benchmarks
	$(BIN)/python -m benchmarks.garch
	$(BIN)/python -m benchmarks.risk
	$(BIN)/python -m benchmarks.survey

rehearse: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(MAKE) --jobs --keep-going $(REHEARSALS)

rehearse-deliveries: .venv/installed-dev
	$(BIN)/python -m rehearsals.deliveries

rehearse-generated: .venv/installed-dev
	$(BIN)/python -m rehearsals.generated

rehearse-real: .venv/installed-dev
	$(BIN)/python -m rehearsals.real_days

rehearse-live: .venv/installed-dev
	$(BIN)/python -m rehearsals.live --stocks 60

rehearse-kills: .venv/installed-dev
	$(BIN)/python -m rehearsals.kills

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/installed-docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[docs]'
	@touch $@ .venv/installed

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev,dask,docs,postgres,s3]'
	@touch $@ .venv/installed .venv/installed-docs
