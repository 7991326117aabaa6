PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet
PEERS := .venv-peers
# The folder of real data, which docs/data.md describes. What needs it is skipped without it.
export LOCALKO_DATA ?= $(abspath ../shared/data)

.PHONY: demo test test-python check-site check-wheel lint docs vignettes benchmark clean

demo: $(VENV)/.base
	$(BIN)/localko demo --report demo.html

test: test-python
	scripts/check-r $(VENV)

test-python: lint
	scripts/setup-r $(VENV)
	$(BIN)/pytest -q -n 2 --dist loadfile

# These two and the R checks each use one core, so `make -j2` runs them side by side.
check-site: test-python
	$(BIN)/python -m docs.tools.build --quick
	$(BIN)/python -m docs.tools.browse

check-wheel: test-python
	scripts/check-wheel

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	scripts/setup-r $(VENV)
	$(BIN)/python -m docs.tools.build $(DOCS_FLAGS)

vignettes: $(VENV)/.dev
	scripts/setup-r $(VENV)
	$(BIN)/python -m docs.tools.build --vignettes $(VIGNETTE_FLAGS)

benchmark: $(VENV)/.dev $(PEERS)/.installed
	$(BIN)/python benchmarks/peers.py --peer-python $(PEERS)/bin/python $(BENCHMARK_FLAGS)
	if [ -d "$$LOCALKO_DATA" ]; then $(BIN)/python benchmarks/table_speed.py; \
	else echo "The real tables are skipped: see docs/data.md."; fi

clean:
	rm -rf $(VENV) $(PEERS) build dist demo.html

$(VENV)/.base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	touch $@

# rpy2 is left to scripts/setup-r, since it can be built only once R is there.
$(VENV)/.dev: $(VENV)/.base
	$(PIP) --editable ".[vcf,pgen,tables,dask,vignettes,dev]"
	touch $@

$(PEERS)/.installed:
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet knockpy hidimstat packaging
	touch $@
