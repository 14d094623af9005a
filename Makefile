PYTHON ?= python3
BIN := .venv/bin
DEMO := compare MaskedLinCB-v0 AdversarialLinCB-v0 FixedLinCB-v0 --set horizon=2000 --tune --seeds 20 \
	--agent hcsa_ts:gamma=0.1,0.5,0.9,0.99 --agent lin_ts:scale=0.01,0.1,1,10 \
	--agent lin_ucb:alpha=0.01,0.1,1,10 --agent greedy
# The builder's cache does not notice a change to the code that the entries come from.
BUILD_DOCS := PYTHONPATH=scripts/manual $(BIN)/zensical build --strict --clean

# The tests start many processes, and each would compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test pytest check check-docs lint benchmark lowest

demo: .venv/core.stamp
	$(BIN)/hcsa-gym $(DEMO) --out runs/demo

docs: .venv/docs.stamp
	$(BUILD_DOCS)

test: lint check-docs pytest

pytest: .venv/dev.stamp
	$(BIN)/pytest -q -n 2 --dist worksteal

check: lint
	$(BIN)/pytest -q -n 2 -m "not slow"

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-docs: .venv/dev.stamp
	$(BUILD_DOCS)

benchmark: .venv/peers.stamp
	$(BIN)/python scripts/benchmarks/benchmark.py

# The oldest versions that pyproject.toml allows for the core and the extra data. Not part of CI.
lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) scripts/validation/lowest_versions.py > build/lowest/requirements.txt
	build/lowest/bin/python -m pip install -q -r build/lowest/requirements.txt ".[vw]" pytest hypothesis
	build/lowest/bin/hcsa-gym $(DEMO) --out build/lowest/demo
	build/lowest/bin/pytest -q -m "not slow" -W error::FutureWarning \
		-k "not sb3_ppo and not neural and not network and not (same_rounds and DatasetCB) \
		and not (their_defaults and third)" \
		tests/released tests/reading tests/features tests/tables tests/logs tests/policy tests/evaluation \
		tests/loop tests/cli tests/report

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

# pip would compile every file of every library. Python compiles the few that are imported, on first use.
.venv/%.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[$*]"
	touch $@
