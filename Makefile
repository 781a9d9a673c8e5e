PYTHON := scripts/python

.PHONY: setup lint test

setup:
	@scripts/setup

lint: setup
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy -p lidarchange

test: lint
	$(PYTHON) -m pytest
