PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo install test lint docs

demo: install  ## Run the simulated oddball study to a report
	$(BIN)/erpflow run oddball

install: $(VENV)/.installed

test: $(VENV)/.developing
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install  ## Generate docs/reference.md
	$(BIN)/python -X utf8 -c "from erpflow.recipe.reference import *; print(reference_page(), end='')" > docs/reference.md

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.developing: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e ".[test,lint]"
	touch $@ $(VENV)/.installed
