PYTHON ?= python3
VENV ?= .venv
CUDA ?= 13
BIN := $(VENV)/bin

.PHONY: demo test test-oldest test-newest lint docs bench gpu-report wheel-check

demo: $(VENV)/.core
	$(BIN)/gpu-scan demo

# The tests start many Pythons, and each would compile SciPy and Numba again without bytecode.
test: $(VENV)/.dev
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal

test-oldest:
	bash .ci/oldest $(PYTHON)

# This adds torch and JAX to the environment.
test-newest: $(VENV)/.dev
	bash .ci/newest $(BIN)/python

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# From scratch, since a page that has not changed would not warn again.
docs: $(VENV)/.dev
	rm -rf build/site build/doctrees docs/reference/api
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/doctrees --conf-dir docs . build/site
	@echo "Open build/site/docs/index.html"

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks.speed.ratios

# In an environment of its own, since two builds of CuPy cannot share one.
gpu-report:
	$(PYTHON) -m venv .venv-cuda$(CUDA)
	.venv-cuda$(CUDA)/bin/pip install --quiet --editable ".[dev,cuda$(CUDA)]"
	.venv-cuda$(CUDA)/bin/python -m benchmarks.gpu_report

wheel-check: $(VENV)/.dev
	bash .ci/wheel-check $(BIN)/python

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

# Two builds of CuPy cannot share an environment, so one that is already there is kept.
$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable \
		".[dev$$($(BIN)/pip list | grep -q '^cupy-cuda12' || echo ,cuda-check)]"
	touch $@ $(VENV)/.core
