PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check lint benchmark

demo: .venv/core.stamp
	$(BIN)/hcsa-gym compare MaskedLinCB-v0 --agent hcsa_ts:gamma=0.1,0.5,0.9 \
		--agent lin_ts:scale=0.01,0.1,1 --agent lin_ucb:alpha=0.01,0.1,1 --agent greedy \
		--tune --seeds 20 --out runs/demo

test: lint
	$(BIN)/pytest -q -n 2

check: lint
	$(BIN)/pytest -q -n 2 -m "not slow"

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/peers.stamp
	$(BIN)/python scripts/benchmark.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/%.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
