# Needs make and Python 3.11 to 3.13 (choose one with PYTHON=...). Everything installs into .venv.
PYTHON ?= python3
# Each chapter can take over 1 GB, so more jobs need more memory.
JOBS ?= 2

BIN := .venv/bin
INSTALLED := .venv/installed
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

.NOTPARALLEL:
.PHONY: book test lint unit chapters pages fits bench calibrate clean

# Run a copy of every chapter and render the copies, so the committed notebooks stay as they are.
book: fits
	rm -rf _build/source _build/html _build/.doctrees
	mkdir -p _build/source
	cp -R _config.yml _toc.yml book _build/source
	ls _build/source/book/*.ipynb | xargs -n 1 -P $(JOBS) $(BIN)/jupyter-execute --inplace
	$(RENDER) _build/source --path-output .
	@echo "The book is at $(CURDIR)/_build/html/index.html"

test: lint unit chapters pages

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

unit: $(INSTALLED)
	$(PYTEST) tests --ignore tests/test_pages.py

chapters: fits
	$(PYTEST) --nbval --nbval-current-env book

# Render the committed outputs, and read every page in Chromium.
pages: $(INSTALLED)
	rm -rf _build/pages
	$(RENDER) . --path-output _build/pages
	ECCBOOK_HTML=_build/pages/_build/html $(BIN)/pytest tests/test_pages.py

# Fit the simulated stars that the chapters share. Finished fits are kept in ECCBOOK_CACHE.
fits: $(INSTALLED)
	$(BIN)/python -m eccbook.paper --jobs $(JOBS)

bench: $(INSTALLED)
	$(BIN)/python benchmarks/run.py

calibrate: $(INSTALLED)
	ECCBOOK_CALIBRATE=full $(PYTEST) -k calibration tests

clean:
	rm -rf _build .cache

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))' || \
		{ echo "eccbook needs Python 3.11 to 3.13: try make PYTHON=python3.12"; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[test]"
	touch $@
