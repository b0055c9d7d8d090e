BIN := .venv/bin

.PHONY: run test lint bench

run: .venv/installed
	@$(BIN)/pilotless run $(ARGS)

test: .venv/installed-test
	$(BIN)/python -m compileall -q dsp_blocks hw flowgraphs
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow" $(ARGS)

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed
	$(BIN)/python -m benchmarks $(ARGS)

.venv/installed: pyproject.toml
	@sh scripts/install.sh
	@touch $@

.venv/installed-test: .venv/installed
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@
