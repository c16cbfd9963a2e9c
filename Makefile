# Every target makes the environment it needs, from Python and a C compiler alone.
# Choose the interpreter with, for example, `make test PYTHON=python3.12`.

PYTHON ?= python3
VENV ?= .venv-make
BIN := $(VENV)/bin
KERNELS := $(wildcard plsim/*.pyx plsim/_cython/*)
# A stamp alone would not notice that the compiled module has been deleted.
BUILD_INPUTS := pyproject.toml setup.py $(KERNELS) $(if $(wildcard plsim/_kernels.*.so),,FORCE)

# Test workers already fill the cores, and the matrices are too thin to gain from threads.
SERIAL := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1

.PHONY: FORCE demo test lint test-checked test-oldest test-install docs notebooks \
	crossed stored-numbers bench distributed real-data mgcv calibrate outcomes mixtures panels validate replicate clean

demo: $(VENV)/built
	$(BIN)/python examples/boston.py

test: lint
	$(SERIAL) $(BIN)/python -m pytest -n auto

lint: $(VENV)/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# These three build a copy of the sources, and install it outside the checkout.
# The oldest libraries need Python 3.10 or 3.11.
test-checked test-oldest test-install: test-%:
	$(SERIAL) $(PYTHON) .ci/clean_room.py $*

# Every combination of the options, of which `make test` runs a sample.
crossed: $(VENV)/with-test
	$(SERIAL) PLSIM_CROSSED=all $(BIN)/python -m pytest -n auto tests/crossed

# Run this only when a result has been corrected on purpose.
stored-numbers: $(VENV)/with-test
	$(SERIAL) $(BIN)/python tests/test_stored_numbers.py

docs: $(VENV)/with-docs
	$(BIN)/python -m sphinx -W --keep-going -b html docs docs/_build/html

notebooks: $(VENV)/with-notebooks
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute --inplace notebooks/*.ipynb

bench: $(VENV)/with-benchmarks
	$(BIN)/python benchmarks/speed_real.py
	$(BIN)/python benchmarks/speed.py

distributed: $(VENV)/with-benchmarks
	$(BIN)/python benchmarks/distributed.py $(if $(filter 1,$(QUICK)),--quick)

real-data: $(VENV)/with-benchmarks
	$(BIN)/python benchmarks/real_data.py $(if $(filter 1,$(QUICK)),--quick)

# These need R with mgcv. The last is skipped without DATA, a folder with chicago.csv.
mgcv: $(VENV)/with-benchmarks
	$(BIN)/python benchmarks/real_data_curves.py $(if $(filter 1,$(QUICK)),--quick)
	$(BIN)/python benchmarks/speed_curves.py $(if $(filter 1,$(QUICK)),--quick)
	$(BIN)/python benchmarks/seasons.py $(if $(filter 1,$(QUICK)),--quick) $(if $(DATA),--data "$(DATA)")

calibrate: $(VENV)/with-plot
	$(BIN)/python benchmarks/calibration.py $(if $(filter 1,$(QUICK)),--quick)
	$(BIN)/python benchmarks/weak_columns.py $(if $(filter 1,$(QUICK)),--quick)

outcomes: $(VENV)/with-benchmarks
	$(BIN)/python benchmarks/outcomes.py $(if $(filter 1,$(QUICK)),--quick)

mixtures: $(VENV)/with-benchmarks
	$(BIN)/python benchmarks/mixtures.py $(if $(filter 1,$(QUICK)),--quick)
	$(BIN)/python benchmarks/equal_links.py $(if $(filter 1,$(QUICK)),--quick)

panels: $(VENV)/with-benchmarks
	$(BIN)/python benchmarks/panels.py $(if $(filter 1,$(QUICK)),--quick)
	$(BIN)/python benchmarks/few_clusters.py $(if $(filter 1,$(QUICK)),--quick)
	$(BIN)/python benchmarks/weak_instruments.py $(if $(filter 1,$(QUICK)),--quick)

validate: $(VENV)/with-plot
	$(BIN)/python benchmarks/validate.py $(if $(filter 1,$(QUICK)),--quick)
	$(BIN)/python benchmarks/selection.py $(if $(filter 1,$(QUICK)),--quick)

replicate: $(VENV)/with-plot
	$(BIN)/python benchmarks/replicate.py $(if $(filter 1,$(QUICK)),--quick) $(if $(DATA),--data "$(DATA)")

clean:
	rm -rf $(VENV) build dist docs/_build *.egg-info plsim/_kernels.*.so
	rm -rf .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find benchmarks datasets docs examples plsim tests -name __pycache__ -prune -exec rm -rf {} +

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/with-%: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/built
