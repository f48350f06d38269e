PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest
BUILT_FROM := pyproject.toml setup.py $(wildcard $(addprefix catmorph_cli/_kernels/*., pyx pxd h))

.PHONY: demo test test-slow test-oldest lint bench docs

demo: .venv/base.stamp
	$(BIN)/catmorph open sample_data/brain_probabilities.tif -o out/brain_opened.tif \
		--class white --radius 3 --preview out/brain_opened.png
	@echo "White matter thinner than a ball of radius 3 has given way to its neighbours."
	@echo "The result is out/brain_opened.tif; look at out/brain_opened.png."

test: .venv/dev.stamp
	$(BIN)/pytest -q -n auto -m 'not slow' $(ARGS)

test-slow: .venv/dev.stamp
	$(BIN)/pytest -q -n auto -m slow $(ARGS)

# The quick tests, with each dependency at the oldest version that the package allows. uv finds the
# test tools that go with those, which takes pip many minutes.
test-oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/pip install --quiet uv
	sed -n '/^dependencies/,/^all/p' pyproject.toml | grep -o '"[^"]*>=[^"]*"' \
		| sed 's/"//g; s/\[.*\]//; s/>=/==/' > $(OLDEST)/pins.txt
	$(OLDEST)/bin/uv pip install --quiet --python $(OLDEST) --compile-bytecode \
		--constraint $(OLDEST)/pins.txt --editable '.[dev]'
	$(OLDEST)/bin/pytest -q -n auto -m 'not slow' $(ARGS)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: .venv/bench.stamp
	$(BIN)/python -m benchmarks $(ARGS)

docs: .venv/dev.stamp
	$(BIN)/python -m docs.tools.reference
	$(BIN)/python -m docs.tools.pictures

# An editable install, with the extra that the stamp is named after.
.venv/%.stamp: $(BUILT_FROM)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.$(filter-out [base],[$*])'
	$(BIN)/python -m compileall -q catmorph_cli
	touch .venv/base.stamp $@
