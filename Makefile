PYTHON := scripts/python
# What the QGIS plugin holds, and so what the plugin repository scans.
SHIPPED := __init__.py algorithms core provider

.PHONY: setup lint test test-matrix demo benchmark package parameters

setup:
	@scripts/setup

# flake8-qgis: QGS4 are its Qt6 checks; QGS105 objects to the `iface` that QGIS itself passes in.
lint: setup
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy -p lidarchange
	$(PYTHON) -m flake8 --select=QGS1,QGS4 --extend-ignore=QGS105 $(SHIPPED)
	$(PYTHON) -m bandit --quiet --recursive $(SHIPPED)

# TESTS is passed to pytest, as in: make test TESTS="tests/algorithms -k models"
test: lint
	$(PYTHON) -m pytest $(TESTS)

# ONLY names the parts to run: see scripts/test-matrix.
test-matrix: setup
	ONLY="$(ONLY)" scripts/test-matrix $(TESTS)

demo: setup
	$(PYTHON) -m lidarchange.scripts.demo build/demo

# BENCH selects benchmarks, as in: make benchmark BENCH="detect.speed"
benchmark:
	@scripts/setup requirements-benchmark.txt
	$(PYTHON) -m lidarchange.benchmarks $(BENCH)

package: setup
	$(PYTHON) -m lidarchange.scripts.package dist

# Rewrites docs/parameters.md from the algorithms.
parameters: setup
	$(PYTHON) -m lidarchange.scripts.parameters
