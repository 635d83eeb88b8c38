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

# Without its outside data a chapter would run on stand-ins, so it keeps its committed outputs.
has_data = $(BIN)/python -c "import sys; from eccbook.data.fetch import local_copy; \
	sys.exit(not all(map(local_copy, sys.argv[1:])))"
keep_without = $(has_data) $(2) || { sed -i.old '/^$(1).ipynb/d' _build/source/chapters; \
	echo "Not recomputed: $(1). It needs outside data from 'eccbook fetch': $(2)"; }

.PHONY: book test lint unit wheel chapters pages fits bench calibrate clean

# Run a copy of every chapter and render the copies, so the committed notebooks stay as they are.
book: fits
	rm -rf _build/source _build/html _build/.doctrees
	mkdir -p _build/source
	cp -R _config.yml _toc.yml book _build/source
	cd _build/source/book && ls *.ipynb > ../chapters
	@$(call keep_without,one-real-star,butler2006 cls)
	@$(call keep_without,imaged-companions,imaged-companions)
	cd _build/source/book && xargs -n 1 -P $(JOBS) jupyter-execute --inplace < ../chapters
	$(RENDER) _build/source --path-output .
	@echo "The book is at $(CURDIR)/_build/html/index.html"

# The first three use one core each, and the last two use them all.
test: $(INSTALLED)
	$(MAKE) --no-print-directory -j $(JOBS) lint wheel pages
	$(MAKE) --no-print-directory -j 1 unit chapters

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

unit: $(INSTALLED)
	$(PYTEST) tests --ignore tests/test_pages.py

# Build the wheel, and run every command from it in a clean environment.
wheel: $(INSTALLED)
	$(BIN)/python tests/installed.py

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
	$(BIN)/python benchmarks/scaling.py

calibrate: $(INSTALLED)
	$(BIN)/python benchmarks/calibrate_stars.py
	$(BIN)/python benchmarks/calibrate_population.py

clean:
	rm -rf _build .cache

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))' || \
		{ echo "eccbook needs Python 3.11 to 3.13: try make PYTHON=python3.12"; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[test]"
	touch $@
