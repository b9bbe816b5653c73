PYTHON ?= python3
VENV ?= .venv
HOST ?= 127.0.0.1
PORT ?= 8000
WORKERS ?= 1
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PROJECTS := pyproject.toml clients/python/pyproject.toml constraints.txt

.PHONY: serve install kernels test lint bench paper guides contract openapi typescript raytracing constraints check-release check-install check-container

serve: install
	$(BIN)/rismask serve --host $(HOST) --port $(PORT) --workers $(WORKERS)

install: $(VENV)/.installed

kernels: install
	$(BIN)/python -c 'from rismask.service.server.serving import compile_for_serving; compile_for_serving()'

# Many tests wait for a process of their own, so three keep two cores busy.
# Those start sooner from bytecode, which some machines tell Python not to write.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q service clients/python/rismask_client
	$(BIN)/python -m pytest --numprocesses 3 --dist worksteal $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.installed-bench raytracing
	$(BIN)/python -m benchmarks $(ARGS)

paper: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.paper $(ARGS)

guides: $(VENV)/.installed-dev raytracing
	$(BIN)/python -m scripts.run_guides $(ARGS)

contract openapi: $(VENV)/.installed-dev
	$(BIN)/python -m scripts.contract

typescript:
	npm install --silent --no-package-lock --no-audit --ignore-scripts --prefix tests/gateways/types

raytracing: $(VENV)/.installed-raytracing

# Pins the newest versions that install together. Run it with the oldest supported Python.
constraints:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/python -m pip install --quiet --editable '.[dev,bench]' --editable 'clients/python[files,plots,raytracing,serial,visa]'
	sed -n 1p constraints.txt > build/pins/constraints.txt
	build/pins/bin/python -m pip freeze --exclude-editable >> build/pins/constraints.txt
	mv build/pins/constraints.txt constraints.txt

check-release: $(VENV)/.installed-dev
	$(BIN)/python -m scripts.releases $(ARGS)

check-install:
	scripts/check_install.sh $(PYTHON)

check-container:
	scripts/check_container.sh

$(VENV)/.installed: $(PROJECTS)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rismask needs Python 3.11 or later: set PYTHON=")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable . --editable 'clients/python[files,plots,serial,visa]'
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(INSTALL) --editable '.[dev]'
	@touch $@

$(VENV)/.installed-bench: $(VENV)/.installed-dev
	$(INSTALL) --editable '.[bench]'
	@touch $@

$(VENV)/.installed-raytracing: $(VENV)/.installed
	$(INSTALL) --editable 'clients/python[raytracing]'
	@touch $@
