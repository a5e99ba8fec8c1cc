# The first Python of 3.12 or later. `make PYTHON=/path/to/python` names another.
PYTHON ?= $(shell for p in python3.12 python3.13 python3.14 python3 python; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
# Without bytecode, every process that a test starts would compile each library again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test slow studies lint docs notebooks

demo: .venv/installed
	$(BIN)/python examples/nhefs.py

test: .venv/installed
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow"

slow: .venv/installed
	$(BIN)/python -m pytest -n 2 --dist loadfile -m slow

# Generated studies. `make studies FIRST=5000 COUNT=2000` checks others, and more.
FIRST ?= 0
COUNT ?= 500
JOBS ?= 2
studies: .venv/installed
	$(BIN)/python -m tests.generated --first $(FIRST) --count $(COUNT) --jobs $(JOBS)

lint: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	$(BIN)/python -m docsite

# Executes the notebooks into output/. `make notebooks INTO=examples` refreshes the stored ones.
INTO ?= output
notebooks: .venv/installed
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter nbconvert --to notebook --execute \
		--ExecutePreprocessor.record_timing=False --output-dir $(INTO) examples/*.ipynb

.venv/installed: pyproject.toml
	@test -n "$(PYTHON)" || { echo "Python 3.12 or later is needed. Install it, or name it: make PYTHON=..."; exit 1; }
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[dev]"
	touch $@
