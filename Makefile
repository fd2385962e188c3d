PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo install develop quick test lint docs

demo: install  ## Run the simulated oddball study to a report
	$(BIN)/erpflow run oddball

install: $(VENV)/.installed

develop: $(VENV)/.developing  ## Install the test and lint tools too

test: $(VENV)/.developing  # the workers fill the cores, so BLAS's own threads would only spin
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile

# The first file walks every registered operator. pytest refuses a path that no longer exists.
QUICK := tests/ops/test_every_operator.py \
	tests/released/test_results.py::test_the_stored_recipe_gives_the_stored_numbers \
	tests/released/test_surface.py tests/engine/test_results.py tests/recipe tests/cli/test_mistakes.py \
	tests/api/test_signatures.py::test_the_stubs_are_up_to_date \
	tests/ops/test_signal.py tests/ops/test_ttest.py tests/methods/test_kernels.py \
	tests/test_architecture.py::test_shared_code_names_no_method

quick: $(VENV)/.developing  ## Check the style and every operator, between commits
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal $(QUICK)

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.developing  ## Generate docs/reference.md and the type stubs
	$(BIN)/python -m erpflow.api.stubs
	$(BIN)/python -X utf8 -c "from erpflow.recipe.reference import *; print(reference_page(), end='')" > docs/reference.md

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

# uv is much faster but reads none of pip's settings, so pip installs if it has been given an index
# of its own, or if uv fails.
$(VENV)/.developing: WANTED := --quiet -c constraints.txt -e ".[test,lint]"
$(VENV)/.developing: pyproject.toml constraints.txt | $(BIN)/pip
	! $(BIN)/pip config list | grep -qE '\.(index-url|no-index)=' \
		&& $(BIN)/pip install --quiet uv==0.13.8 \
		&& $(BIN)/uv pip install --python $(BIN)/python --compile-bytecode $(WANTED) \
		|| $(BIN)/pip install $(WANTED)
	touch $@ $(VENV)/.installed
