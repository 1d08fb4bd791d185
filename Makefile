# Each target works alone on a fresh clone: it makes the virtual environment, from the pins in constraints.txt.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
MODELS := en en-hmm ar ar-hmm auto

.PHONY: run test test-quick test-ray lint bench bench-scale models foods

run: $(VENV)/.has-fast
	@$(BIN)/torch-hmm tag examples/recipe.txt --format table

test: $(VENV)/.has-fast $(VENV)/.has-xlsx $(VENV)/.has-plot $(VENV)/.has-dev
	$(BIN)/pytest -n auto --dist worksteal

# Without the tests that start processes, compile kernels or train on a corpus.
test-quick: $(VENV)/.has-fast $(VENV)/.has-xlsx $(VENV)/.has-plot $(VENV)/.has-dev
	$(BIN)/pytest -n auto --dist worksteal -m 'not ray and not slow'

# Ray looks around its network, so it gets one with nothing but loopback. This needs Linux and iproute2.
test-ray: $(VENV)/.has-fast $(VENV)/.has-ray $(VENV)/.has-dev
	unshare --map-root-user --net sh -c 'ip link set lo up && $(BIN)/pytest -m ray'

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.has-fast $(VENV)/.has-bench
	$(BIN)/python benchmarks/speed.py $(ARGS)

bench-scale: $(VENV)/.has-fast
	$(BIN)/python benchmarks/scale.py

# This needs the corpora in ../shared. On one thread, sums round alike whatever the number of cores.
models: $(VENV)/.has-fast
	for model in $(MODELS); do \
		OMP_NUM_THREADS=1 $(BIN)/torch-hmm train configs/$$model.toml -o torch_hmm/pretrained/$$model.safetensors || exit; \
	done

# So does this.
foods: $(VENV)/.has-fast
	$(BIN)/python -m torch_hmm.training.food_weights ../shared/data

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@
