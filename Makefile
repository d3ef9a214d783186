PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test test-long test-sbml test-lowest verify-full check regenerate bench

demo: .venv/installed
	$(BIN)/python examples/demo.py output

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses auto --dist worksteal

test-long: .venv/installed-dev
	$(BIN)/pytest -m long --numprocesses auto --dist worksteal

SBML_SUITE ?= ../shared/data/sbml-semantic.tar.xz

test-sbml: .venv/installed-dev
	$(BIN)/python tests/sbml_suite.py $(SBML_SUITE)

# Each dependency at the lower bound that pyproject.toml gives it. Generated text varies with SymPy.
test-lowest:
	$(PYTHON) -m venv --clear .venv/lowest
	grep -oE '"[A-Za-z0-9-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > .venv/lowest/pins.txt
	echo 'pyparsing<3.3' >> .venv/lowest/pins.txt # later ones warn about the oldest Matplotlib
	.venv/lowest/bin/python -m pip install --quiet --constraint .venv/lowest/pins.txt --editable '.[dev]'
	.venv/lowest/bin/pytest --numprocesses auto --dist worksteal -k "not files_are_fresh"

verify-full: .venv/installed
	$(BIN)/popnoise verify seasonal --full --budget 1200

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/popnoise verify -o .venv/claims.md
	diff docs/claims.md .venv/claims.md # if they differ, run make regenerate

regenerate: .venv/installed
	$(BIN)/python -m popnoise.derivations generated
	$(BIN)/python docs/reference.py
	$(BIN)/python docs/features.py
	$(BIN)/popnoise verify -o docs/claims.md > /dev/null

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks $(ONLY)

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(INSTALL) --editable '.[$*]'
	touch $@
