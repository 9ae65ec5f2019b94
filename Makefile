# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
BIN := .venv/bin

# A user's own "python3" kernel would otherwise run the notebooks, without our packages.
export JUPYTER_PATH := $(CURDIR)/.venv/share/jupyter

# Packages are installed without bytecode, and Python compiles the few modules that are used.
unexport PYTHONDONTWRITEBYTECODE
PIP := $(BIN)/python -m pip
INSTALL := install --no-compile

# Workers share the cores, so one thread each. To try threaded BLAS: make test THREADS=2 WORKERS=0
THREADS ?= 1
WORKERS ?= auto
THREADED := OMP_NUM_THREADS=$(THREADS) OPENBLAS_NUM_THREADS=$(THREADS)
PARALLEL := -q -n $(WORKERS) --maxprocesses 4
# The cells of a notebook must stay on one worker.
BY_FILE := --dist loadfile --no-loadscope-reorder
LIBRARY := tests --ignore tests/test_notebooks.py --ignore tests/tools

.PHONY: book preview test test-library lab lint browser installed oldest bench refresh clean

# Runs only the notebooks that have not been run, by any target, with the present code and packages.
book: .venv/has-dev
	$(THREADED) $(BIN)/python tools/build_book.py --workers $(WORKERS)
	@echo "Open file://$(CURDIR)/_build/html/index.html"

preview: .venv/has-dev
	$(THREADED) $(BIN)/python tools/build_book.py --preview
	@echo "Open file://$(CURDIR)/_build/html/book/tour.html"

test: .venv/has-dev
	$(THREADED) $(BIN)/pytest $(PARALLEL) $(BY_FILE)

test-library: .venv/has-dev
	$(THREADED) $(BIN)/pytest $(PARALLEL) $(BY_FILE) $(LIBRARY)

# The site that `make book` built, and JupyterLab, in Chromium.
browser: .venv/has-dev
	$(THREADED) $(BIN)/pytest $(PARALLEL) tests/browser

# The package as a reader gets it, from a wheel and from a git URL, outside this folder.
installed: .venv/has-dev
	$(THREADED) $(BIN)/pytest $(PARALLEL) --dist loadgroup tests/installed

# The library's tests on the oldest versions that pyproject.toml accepts. The notebooks, and the
# tests that run one, are held to the digits that the versions in constraints.txt print.
oldest: .venv-oldest/ready
	$(THREADED) .venv-oldest/bin/pytest $(PARALLEL) $(BY_FILE) $(LIBRARY)

lab: .venv/has-dev
	$(BIN)/jupyter-lab book/tour.ipynb --ServerApp.root_dir=. --LabApp.news_url=None \
		--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate \
		$(if $(filter 0,$(shell id -u)),--allow-root)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One benchmark alone: make bench ONLY=fitting
ONLY ?= *
bench: .venv/has-bench
	@for script in tests/benchmarks/bench_$(ONLY).py; do $(BIN)/python $$script || exit 1; done

refresh: .venv/has-dev
	$(THREADED) $(BIN)/python tools/refresh_notebooks.py $(NOTEBOOKS)

clean:
	rm -rf _build

# The imports leave bytecode for the large packages, even for a shell that is set to write none.
.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) $(INSTALL) --constraint constraints.txt --editable ".[$*]"
	$(BIN)/python -c "import ipywidgets, matplotlib.pyplot, scipy.stats, sympy"
	@touch $@

.venv-oldest/ready: pyproject.toml | $(BIN)/python
	$(BIN)/python -m venv --without-pip .venv-oldest
	$(BIN)/python tools/oldest_versions.py > .venv-oldest/oldest.txt
	$(PIP) --python .venv-oldest $(INSTALL) --constraint .venv-oldest/oldest.txt --editable ".[test]"
	@touch $@

# A recent pip installs our packages in half the time of the one that comes with Python 3.11.
$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("dace needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv
	$(PIP) install --quiet --upgrade pip
