PYTHON ?= python3
export PYTHON
BIN := .venv/bin

.PHONY: demo test lint check-install setup setup-dev

demo: setup
	@$(BIN)/python examples/freetrade.py

test: setup-dev
	$(BIN)/python -m pytest -q -n 2

lint: setup-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	Rscript scripts/lint.R

check-install: setup
	bash scripts/check_install.sh

setup:
	@bash scripts/setup.sh run

setup-dev:
	@bash scripts/setup.sh dev
