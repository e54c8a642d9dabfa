# Each target makes what it needs in .venv. VENV, PYTHON, INSTALL and LAB_FLAGS can be set on the command line.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL ?= $(BIN)/python -m pip install
export PATH := $(BIN):$(PATH)

.PHONY: demo test test-slow lint export outputs docs serve lab bench bench-large accuracy real ablation coverage gallery

demo: $(VENV)/has-base  ## Fit a simulated survey, print the report and save demo.png
	$(BIN)/python tools/demo.py

# One BLAS thread a worker: the two workers' thread pools would otherwise fight for the same cores.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

test: $(VENV)/has-dev  ## Run every notebook, and all but the slow tests
	$(PYTEST) -m "not slow"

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

docs: $(VENV)/has-dev $(VENV)/has-docs  ## Build the site in _docs, and README.md
	$(BIN)/nbdev-test nbs/manual/api.ipynb --save
	$(BIN)/nbdev-clean --fname nbs/manual/api.ipynb
	$(BIN)/python tools/build_site.py

serve: docs  ## Serve the site on this machine; its search works only when it is served
	$(BIN)/python -m http.server --bind 127.0.0.1 --directory _docs 8000

ROOT_HINT := 'As root, Jupyter needs: make lab LAB_FLAGS="--allow-root"' \
	'In a container, add --no-browser --ip=0.0.0.0, and publish port 8888 to your own machine only.'

lab: $(VENV)/has-lab  ## Open the tutorials in JupyterLab; LAB_FLAGS go to Jupyter
	$(BIN)/jupyter lab --notebook-dir nbs $(LAB_FLAGS) nbs/tutorials/first_steps.ipynb || { \
		[ "$$(id -u)" != 0 ] || printf '%s\n' $(ROOT_HINT); exit 1; }

bench: $(VENV)/has-dev $(VENV)/has-bench  ## Measure speed beside the peers; needs the India data
	PYTHONPATH=nbs $(BIN)/python benchmarks/speed.py
	PYTHONPATH=nbs $(BIN)/python benchmarks/design_speed.py
	$(BIN)/python benchmarks/bad_files.py
	$(BIN)/nbdev-test nbs/manual/speed.ipynb --save
	$(BIN)/nbdev-clean --fname nbs/manual/speed.ipynb

bench-large: $(VENV)/has-dev  ## Measure time and memory on 100,000,000 rows; needs half an hour, 4 GB of disk and 6 GB of memory
	$(BIN)/python benchmarks/large_data.py
	$(BIN)/nbdev-test nbs/manual/large_data.ipynb --save
	$(BIN)/nbdev-clean --fname nbs/manual/large_data.ipynb

accuracy: $(VENV)/has-dev $(VENV)/has-bench  ## Score the curves beside the peers, and time the smooth fit
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/term_accuracy.py
	$(BIN)/python benchmarks/smooth_speed.py
	$(BIN)/nbdev-test nbs/manual/accuracy.ipynb --save
	$(BIN)/nbdev-clean --fname nbs/manual/accuracy.ipynb

real: $(VENV)/has-dev $(VENV)/has-bench  ## Score the default curves on real data, and draw the worst in gallery/
	$(BIN)/python benchmarks/real.py
	$(BIN)/nbdev-test nbs/manual/real_data.ipynb --save
	$(BIN)/nbdev-clean --fname nbs/manual/real_data.ipynb

ablation: $(VENV)/has-dev $(VENV)/has-bench  ## Take out each part of the smooth fit in turn, and score what is left
	$(BIN)/python benchmarks/ablation.py
	$(BIN)/nbdev-test nbs/manual/real_data.ipynb --save
	$(BIN)/nbdev-clean --fname nbs/manual/real_data.ipynb

coverage: $(VENV)/has-dev  ## Run the studies of coverage, size and power
	$(BIN)/python benchmarks/coverage_study.py
	$(BIN)/python benchmarks/smooth_coverage.py
	$(BIN)/python benchmarks/group_coverage.py
	$(BIN)/python benchmarks/panel_coverage.py
	$(BIN)/python benchmarks/k_step_study.py
	$(BIN)/python benchmarks/design_coverage.py
	$(BIN)/python benchmarks/large_coverage.py
	$(BIN)/python benchmarks/size_and_power.py
	$(BIN)/nbdev-test nbs/manual/tests.ipynb --save
	$(BIN)/nbdev-clean --fname nbs/manual/tests.ipynb
	$(BIN)/nbdev-test nbs/manual/coverage.ipynb --save
	$(BIN)/nbdev-clean --fname nbs/manual/coverage.ipynb

gallery: $(VENV)/has-bench  ## Draw the default call on real data sets
	$(BIN)/python benchmarks/gallery.py

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

EXTRAS_dev := [dev,dask]
EXTRAS_docs := [docs]
EXTRAS_lab := [lab,dask,sklearn]
EXTRAS_bench := [bench]

$(VENV)/has-%: settings.ini | $(VENV)/pyvenv.cfg
	$(INSTALL) --quiet --editable ".$(EXTRAS_$*)"
	touch $@
