# Each target first installs what it needs into .venv, at the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
SAMPLE := $(addprefix data/sample/,tests.csv hydrants.csv loggers.csv) \
	--pipes data/sample/mains.geojson --model data/sample/town.inp

.PHONY: run test lint lowest bench study example

run: .venv/installed-run
	$(BIN)/calib run $(SAMPLE)

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The sample, at the lowest versions of the direct dependencies that pyproject.toml allows.
lowest: .venv/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --resolution lowest-direct -e ".[gis]"
	.venv/lowest/$(notdir $(BIN))/calib run $(SAMPLE) --direct --out .venv/lowest/reports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.startup
	for study in release city year; do $(BIN)/python -m benchmarks.network_speed $$study; done

study: .venv/installed-dev
	$(BIN)/python -m benchmarks.study
	$(BIN)/python -m benchmarks.instruments
	$(BIN)/python -m benchmarks.worlds

example: .venv/installed-run
	rm -rf .venv/example
	$(BIN)/calib run $(SAMPLE) --direct --out .venv/example
	cp $(addprefix .venv/example/latest/,report.html design.csv plots/map-capacity.png) reports/example

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"calib needs Python 3.11 or later. Name one, as in: make run PYTHON=python3.13")'
	$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }

.venv/installed-run: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing calib, which takes a few minutes the first time"
	$(INSTALL) -e ".[gis]"
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing calib and its test tools, which takes a few minutes the first time"
	$(INSTALL) -e ".[dask,gis,network,dev]"
	@touch $@ .venv/installed-run
