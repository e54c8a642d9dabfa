# Each target makes what it needs in .venv.
# VENV, PYTHON, INSTALL, CONDA, TEST_FLAGS and LAB_FLAGS can be set on the command line.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL ?= $(BIN)/python -m pip install
export PATH := $(BIN):$(PATH)

.PHONY: demo test test-slow lint export outputs pages docs serve lab bench bench-large accuracy real ablation coverage \
	study-pages gallery

demo: $(VENV)/has-base  ## Run the README's example, print its report and save demo.png
	$(BIN)/python tools/demo.py

# One BLAS thread a worker: the two workers' thread pools would otherwise fight for the same cores.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

test: $(VENV)/has-dev  ## Run every notebook, and all but the slow tests
	$(PYTEST) -m "not slow" $(TEST_FLAGS)

test-slow: $(VENV)/has-dev  ## Run the Monte Carlo tests and the exhaustive ones
	$(PYTEST) -m slow

lint: $(VENV)/has-dev  ## ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

export: $(VENV)/has-dev  ## Write the package from the notebooks
	$(BIN)/nbdev-export

outputs: export  ## Run the notebooks and store their outputs; needs the India data
	find nbs -name '*.ipynb' -not -path '*/.*' -print0 | xargs -0 -n 1 $(BIN)/nbdev-test --flags india --save
	$(BIN)/nbdev-clean

pages: $(VENV)/has-dev  ## Write README.md from nbs/index.ipynb, and the reference from the docstrings
	$(BIN)/python tools/readme.py
	$(BIN)/python tools/reference.py

# Quarto and KaTeX come from conda-forge, unless Quarto is on the PATH already.
CONDA ?= $(firstword $(foreach name,micromamba mamba conda,$(shell command -v $(name))))
QUARTO := $(if $(shell command -v quarto),,$(abspath $(VENV))/quarto)

$(abspath $(VENV))/quarto: | $(VENV)/pyvenv.cfg
	$(if $(CONDA),,$(error The site needs Quarto. Install it, or else micromamba, mamba or conda))
	$(CONDA) create --quiet --yes --prefix $@ --override-channels --channel conda-forge 'quarto=1.9' katex

docs: $(VENV)/has-dev $(QUARTO)  ## Build the site in _docs
	$(if $(QUARTO),$(CONDA) run --prefix $(QUARTO)) $(BIN)/nbdev-docs
	@echo 'Built _docs/index.html. Its search works only when the site is served: run `make serve`.'

serve: docs  ## Serve the site on this machine; its search works only when it is served
	$(BIN)/python -m http.server --bind 127.0.0.1 --directory _docs 8000

ROOT_HINT := 'As root, Jupyter needs: make lab LAB_FLAGS="--allow-root"' \
	'In a container, add --no-browser --ip=0.0.0.0, and publish port 8888 to your own machine only.'

lab: $(VENV)/has-lab  ## Open the first tutorial in JupyterLab; LAB_FLAGS go to Jupyter
	$(BIN)/jupyter lab --notebook-dir nbs --LabApp.default_url=/lab/tree/tutorials/first_steps.ipynb $(LAB_FLAGS) || { \
		[ "$$(id -u)" != 0 ] || printf '%s\n' $(ROOT_HINT); exit 1; }

bench: $(VENV)/has-dev $(VENV)/has-bench  ## Measure speed beside the peers; needs the India data
	PYTHONPATH=nbs $(BIN)/python benchmarks/speed.py
	PYTHONPATH=nbs $(BIN)/python benchmarks/design_speed.py
	$(BIN)/python benchmarks/bad_files.py
	$(MAKE) study-pages

bench-large: $(VENV)/has-dev  ## Measure time and memory on 100,000,000 rows; needs half an hour, 4 GB of disk and 6 GB of memory
	$(BIN)/python benchmarks/large_data.py
	$(MAKE) study-pages

accuracy: $(VENV)/has-dev $(VENV)/has-bench  ## Score the curves beside the peers, and time the smooth fit
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/term_accuracy.py
	$(BIN)/python benchmarks/smooth_speed.py
	$(MAKE) study-pages

real: $(VENV)/has-dev $(VENV)/has-bench  ## Score the default curves on real data, and draw the worst in gallery/
	$(BIN)/python benchmarks/real.py
	$(MAKE) study-pages

ablation: $(VENV)/has-dev $(VENV)/has-bench  ## Take out each part of the smooth fit in turn, and score what is left
	$(BIN)/python benchmarks/ablation.py
	$(MAKE) study-pages

coverage: $(VENV)/has-dev  ## Run the studies of coverage, size and power
	$(BIN)/python benchmarks/coverage_study.py
	$(BIN)/python benchmarks/smooth_coverage.py
	$(BIN)/python benchmarks/group_coverage.py
	$(BIN)/python benchmarks/panel_coverage.py
	$(BIN)/python benchmarks/k_step_study.py
	$(BIN)/python benchmarks/design_coverage.py
	$(BIN)/python benchmarks/large_coverage.py
	$(BIN)/python benchmarks/size_and_power.py
	$(MAKE) study-pages

study-pages: $(VENV)/has-dev  ## Show the stored results of the studies on their pages
	$(BIN)/nbdev-test nbs/studies --save
	$(BIN)/nbdev-clean --fname nbs/studies

gallery: $(VENV)/has-bench  ## Draw the default call on real data sets
	$(BIN)/python benchmarks/gallery.py

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

EXTRAS_dev := [dev,dask,tutorials]
EXTRAS_lab := [lab,dask,sklearn,tutorials]
EXTRAS_bench := [bench]

$(VENV)/has-%: settings.ini | $(VENV)/pyvenv.cfg
	$(INSTALL) --quiet --editable ".$(EXTRAS_$*)"
	touch $@
