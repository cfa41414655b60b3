PYTHON ?= python3
VENV ?= .venv
PEER_VENV ?= .venv-peers
BIN := $(VENV)/bin
BUILT_FROM := pyproject.toml hatch_build.py emulator/testing/plugin.py $(wildcard nodes/kernel/*.[ch])
# The tests start Python hundreds of times, and without cached bytecode it compiles the project every time.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest
PARALLEL := --numprocesses auto --dist loadgroup

.PHONY: run test test-slow test-all test-versions compose-test peer-test peer-bench bench lint clean

run: $(VENV)/.run
	$(BIN)/stripe-emu launch --aps 24 --algo oslp $(ARGS)

test: $(VENV)/.test
	$(PYTEST) $(PARALLEL) -m 'not slow and not docker' $(ARGS)

test-slow: $(VENV)/.test
	$(PYTEST) $(PARALLEL) -m 'slow and not docker' $(ARGS)

test-all: $(VENV)/.test
	$(PYTEST) $(PARALLEL) $(ARGS)

test-versions:
	.ci/versions $(ARGS)

compose-test: $(VENV)/.test
	STRIPE_EMU_NO_SKIPS=1 $(PYTEST) -m docker tests/containers $(ARGS)

peer-test: $(PEER_VENV)/.installed
	peers/run $(PEER_VENV)/bin/python $(ARGS)

peer-bench: $(PEER_VENV)/.installed
	$(PEER_VENV)/bin/python -m benchmarks.ber_curve $(ARGS)
	$(if $(ARGS),,$(PEER_VENV)/bin/python -m benchmarks.nr_slot)

bench: $(VENV)/.run
	$(BIN)/python -m benchmarks.speed $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) $(PEER_VENV) .venv-lowest .venv-newest dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "stripe-emu needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable '.[$*]'
	@touch $@ $(VENV)/.run

# Sionna and DeepMIMO take 6 GB, so they get an environment of their own.
$(PEER_VENV)/.installed: $(BUILT_FROM) peers/requirements.txt
	$(PYTHON) -m venv $(PEER_VENV)
	$(PEER_VENV)/bin/pip install --quiet $(PIP_FLAGS) --editable . --requirement peers/requirements.txt
	@touch $@
