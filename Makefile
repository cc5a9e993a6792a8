PYTHON ?= python3
VENV ?= .venv
BENCH ?= peers
BIN := $(VENV)/bin
RKPIPE := $(BIN)/rkpipe

.PHONY: demo test test-oldest bench paper paper-simulated taq

demo: $(VENV)/.with-nothing
	$(RKPIPE) simulate out/demo --days 300 --trades 1000 --listings 1 --halts 1 --quiet
	$(RKPIPE) run configs/demo.yaml
	$(RKPIPE) report configs/demo.yaml

test: $(VENV)/.with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

# The tests on the lowest versions that pyproject.toml allows. Use PYTHON=python3.10.
test-oldest:
	$(PYTHON) -m venv --clear $(VENV)-oldest
	sed -nE 's/.*"([a-zA-Z0-9.-]+)(\[.*\])?>=([0-9.]+)[";].*/\1==\3/p' pyproject.toml > $(VENV)-oldest/pins.txt
	$(VENV)-oldest/bin/pip install --quiet --constraint $(VENV)-oldest/pins.txt --editable '.[test]'
	$(VENV)-oldest/bin/pytest -n auto --maxprocesses 4 --dist loadfile

bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks $(BENCH)

# Both of the paper's studies: $(1) is the trades, $(2) a folder under out/, $(3) further options.
define studies
	for study in paper paper-rank10; do \
	    for command in run report; do \
	        $(RKPIPE) $$command configs/$$study.yaml --set "input.trades=$(1)" \
	            --set output=../out/$(2)/$$study --set artifacts.clean=../out/$(2)/clean $(3) \
	            || exit; \
	    done; \
	done
endef

paper: taq $(VENV)/.with-nothing
	@$(call studies,$$(cd "$(TAQ)" && pwd),paper)

paper-simulated: $(VENV)/.with-nothing
	test -f out/paper-simulated/data/truth.parquet || \
	    $(RKPIPE) simulate out/paper-simulated/data --start 2007-02-27 --days 928 --trades 3000 \
	    --symbols "$$(sed -n '/^symbols:/,/]/p' configs/paper.yaml | tr -cd 'A-Z,')"
	@$(call studies,../out/paper-simulated/data/trades,paper-simulated,--set simulated=true)

TAQ ?= data/taq
taq:
	@test -d "$(TAQ)" && test -n "$$(ls "$(TAQ)")" || { \
	    echo "There are no TAQ trades in $(TAQ). They are licensed, so you have to download them:"; \
	    echo "WRDS, monthly TAQ, consolidated trades, 2007-02-27 to 2010-10-29, for the symbols in"; \
	    echo "configs/paper.yaml. data/README.md has the query. Then: make paper TAQ=DIR"; \
	    echo "Without TAQ: make paper-simulated"; \
	    exit 1; } >&2

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(if $(filter nothing,$*),,[$*])'
	touch $@
