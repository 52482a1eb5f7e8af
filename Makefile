PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The tests start Python many times, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test properties lint bench docs

demo: $(VENV)/.installed
	$(BIN)/simtrial run demo --out results/demo

test: $(VENV)/.installed-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

# The property tests at length, on a fresh seed. SEED=... repeats a run.
EFFORT ?= 20
properties: $(VENV)/.installed-test
	@seed=$(or $(SEED),$$($(BIN)/python -c 'import secrets; print(secrets.randbits(32))')); \
	repeat="To repeat this run: make properties SEED=$$seed EFFORT=$(EFFORT)"; echo "$$repeat"; \
	$(BIN)/pytest -m hypothesis --effort $(EFFORT) --hypothesis-seed $$seed --hypothesis-show-statistics \
		|| { echo "$$repeat"; exit 1; }

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/bulk.py

docs: $(VENV)/.installed
	$(BIN)/python docs/generate.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("simtrial needs Python 3.11 or later: try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
