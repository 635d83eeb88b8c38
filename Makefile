# Needs make and Python 3.11 to 3.14 (choose one with PYTHON=...). Everything installs into .venv.
PYTHON ?= python3
# Each chapter can take over 1 GB, so more jobs need more memory.
JOBS ?= 2

BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses $(JOBS) --dist loadfile
RENDER := $(BIN)/jupyter-book build --all --warningiserror --nitpick --keep-going --quiet

export ECCBOOK_CACHE ?= $(CURDIR)/.cache
# The chapters run from another folder.
ifdef ECCBOOK_DATA
override ECCBOOK_DATA := $(shell cd "$(ECCBOOK_DATA)" 2>/dev/null && pwd || echo "$(ECCBOOK_DATA)")
export ECCBOOK_DATA
endif
export PATH := $(CURDIR)/$(BIN):$(PATH)
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
# Packages are installed uncompiled, so without bytecode every import would compile them again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: read book lab rerun test lint unit wheel chapters seeds generic-processor pages fits bench calibrate clean

# Run a copy of every chapter and render the copies, so the committed notebooks stay as they are.
book: fits
	rm -rf _build/source _build/html _build/.doctrees
	mkdir -p _build/source
	cp -R _config.yml _toc.yml book _build/source
	$(BIN)/python _build/source/book/run.py --jobs $(JOBS)
	$(RENDER) _build/source --path-output .
	@echo "The book is at $(CURDIR)/_build/html/index.html"

# Render the committed outputs, and run nothing.
read: .venv/with-book
	rm -rf _build/html _build/.doctrees
	$(RENDER) .
	@echo "The book is at $(CURDIR)/_build/html/index.html"

# Options for JupyterLab go in LAB, as in: make lab LAB="--no-browser --port 9000"
lab: .venv/with-lab
	$(BIN)/jupyter-lab --LabApp.app_settings_dir="$(CURDIR)/book/_lab" $(LAB) book/index.ipynb

# Run every chapter in place, to commit its new outputs and numbers.
rerun: fits
	$(BIN)/python book/run.py --jobs $(JOBS)

# The first three use one core each, and the last two use them all.
test: .venv/with-test
	$(MAKE) --no-print-directory -j $(JOBS) lint wheel pages
	$(MAKE) --no-print-directory -j 1 unit chapters

lint: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

unit: .venv/with-test
	$(PYTEST) tests --ignore tests/book/test_pages.py
	MPLBACKEND=agg $(BIN)/pytest --doctest-modules eccbook

# Build the wheel, and run every command from it in a clean environment.
wheel: .venv/with-test
	$(BIN)/python tests/installed.py

chapters: .venv/with-test fits
	$(PYTEST) --nbval --nbval-current-env book

# The book must pass with other seeds for its samplers, and on another processor. This takes an hour.
seeds: seed-1 seed-2 seed-3 generic-processor

seed-%: .venv/with-test
	BOOK_SEED=$* PYTHONPATH="$(CURDIR)/book/validation/reseed" \
		$(MAKE) --no-print-directory chapters ECCBOOK_CACHE="$(ECCBOOK_CACHE)/seed-$*"

generic-processor: .venv/with-test
	NUMBA_CPU_NAME=generic \
		$(MAKE) --no-print-directory chapters ECCBOOK_CACHE="$(ECCBOOK_CACHE)/generic"

# Render the committed outputs, and read every page in Chromium.
pages: .venv/with-test
	rm -rf _build/pages
	$(RENDER) . --path-output _build/pages
	ECCBOOK_HTML=_build/pages/_build/html $(BIN)/pytest tests/book/test_pages.py

# Fit the simulated stars that the chapters share. Finished fits are kept in ECCBOOK_CACHE.
fits: .venv/with-book
	$(BIN)/python -m eccbook.chapters --jobs $(JOBS)

bench: .venv/with-test
	$(BIN)/python benchmarks/run.py
	$(BIN)/python benchmarks/scaling.py

calibrate: .venv/with-test
	$(BIN)/python benchmarks/calibrate_stars.py
	$(BIN)/python benchmarks/calibrate_population.py
	$(BIN)/python benchmarks/calibrate_surveys.py
	$(BIN)/python benchmarks/calibrate_noise.py warnings ranks
	$(BIN)/python benchmarks/calibrate_intervals.py

clean:
	rm -rf _build .cache

# Install one extra of pyproject.toml. Compiling every module would take most of the time.
.venv/with-%: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 14))' || \
		{ echo "eccbook needs Python 3.11 to 3.14: try make PYTHON=python3.12"; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".[$*]"
	touch $@ $(if $(filter test,$*),.venv/with-book)
