# Each target first installs ctseg into .venv. PYTHON must be 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-long test-scatter lint bench paper dcore triqs dft install

run: .venv/.installed ## solve the paper's case and print the report
	mkdir -p results
	$(BIN)/ctseg run inputs/paper.toml -o results/paper.h5 --overwrite
	$(BIN)/ctseg report results/paper.h5

test: .venv/.installed-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

test-long: .venv/.installed-dev ## random impurities, the table of features, and the slowest comparisons
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m long

test-scatter: .venv/.installed-dev ## error bars against the scatter over many seeds
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m scatter

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.installed-bench .venv/.ana_cont .venv/triqs/.installed .venv/qe/.installed ## BENCH="plasmon --seeds 8" runs a part
	$(BIN)/python benchmarks/bench.py $(BENCH)

paper: .venv/.installed ## the paper's figures, in results/paper
	$(BIN)/python inputs/paper/reproduce.py results/paper

dcore: .venv/.installed .venv/dcore/.installed ## the real DCore on ctseg-alps, against ctseg's own loop
	$(BIN)/python benchmarks/dcore.py .venv/dcore/bin

TRIQS_TESTS ?= tests/with_triqs
TRIQS := .venv/triqs/bin
triqs: .venv/triqs/.installed ## the same scripts with TRIQS/cthyb and with ctseg
	$(TRIQS)/python -m pytest -q -o addopts= $(TRIQS_TESTS)
	$(TRIQS)/python benchmarks/triqs_files.py $(TRIQS)/ctseg

dft: .venv/.installed-dev .venv/qe/.installed ## the loop with the real Quantum ESPRESSO
	PATH="$$PATH:$(abspath .venv/qe/bin)" $(BIN)/python -m pytest -q -o addopts= -n 2 tests/with_dft

install: .venv/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ctseg needs Python 3.11 or newer: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

# DCore needs NumPy 1.
.venv/dcore/.installed: | $(BIN)/python
	$(PYTHON) -m venv .venv/dcore
	.venv/dcore/bin/python -m pip install --quiet --disable-pip-version-check dcore 'dcorelib<1' mpich
	touch $@

# TRIQS is not on PyPI.
.venv/triqs/.installed: pyproject.toml | $(BIN)/python
	test -d $(@D) || micromamba create --yes --quiet --prefix $(abspath $(@D)) --override-channels --channel conda-forge 'triqs_cthyb=3.3' pip
	$(TRIQS)/python -m pip install --quiet --disable-pip-version-check --editable . pytest hypothesis
	touch $@

.venv/qe/.installed: | $(BIN)/python
	test -d $(@D) || micromamba create --yes --quiet --prefix $(abspath $(@D)) --override-channels --channel conda-forge 'qe>=7.3' sssp
	touch $@

# ana_cont builds a Cython module, and does not declare that.
.venv/.ana_cont: .venv/.installed
	$(BIN)/python -m pip install --quiet --upgrade cython setuptools wheel
	$(BIN)/python -m pip install --quiet --no-build-isolation --no-deps ana_cont
	touch $@

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@ .venv/.installed
