PYTHON ?= python3
CONDA ?= $(firstword $(foreach name,micromamba mamba conda,$(shell command -v $(name))))
BIN := .venv/bin
# The oldest that pyproject.toml allows.
RAY ?= 2.60.1

.PHONY: demo light-demo test test-ray lint install supported tools

demo: install
	$(BIN)/lisa demo

light-demo: .light/installed
	JAVA_HOME="$(CURDIR)/.light/lib/jvm" .light/bin/lisa demo

test: tools
	$(BIN)/python -m compileall -q lisa_dist
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadgroup

test-ray: tools .venv/ray-$(RAY)/ray
	PYTHONPATH="$(CURDIR)/.venv/ray-$(RAY)" EXPECTED_RAY=$(RAY) $(BIN)/pytest -m each_ray

lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: supported .venv/installed

supported:
	@sh deploy/supported.sh "$(firstword $(wildcard $(BIN)/python) $(PYTHON))"

tools: install .venv/tools

.venv/installed: pyproject.toml constraints.txt | supported
	$(PYTHON) -m venv .venv
	@echo "Installing Ray, Spark and torch into .venv: about 4 minutes and 7 GB. Without a GPU, try make light-demo."
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[spark]'
	touch $@

.venv/tools: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[spark,dev]'
	touch $@

.venv/ray-%/ray:
	$(BIN)/pip install --quiet --no-deps --target .venv/ray-$* ray==$*

# Python, Java and a torch without CUDA come from conda-forge, and all else as usual.
.light/installed: pyproject.toml constraints.txt
	@sh deploy/supported.sh
	@[ -n "$(CONDA)" ] || { echo "This needs micromamba, mamba or conda. Install one, or run make demo." >&2; exit 2; }
	[ -x .light/bin/pip ] || "$(CONDA)" create --quiet --yes --prefix "$(CURDIR)/.light" \
		--override-channels --channel conda-forge python=3.11 pip 'pytorch-cpu>=2.6' openjdk=21
	grep -v -e '^torch==' -e '^sympy==' constraints.txt > .light/constraints.txt
	.light/bin/pip install --quiet --constraint .light/constraints.txt --editable '.[spark]'
	touch $@
