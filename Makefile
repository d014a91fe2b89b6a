PYTHON ?= python3
CONDA ?= $(firstword $(foreach name,micromamba mamba conda,$(shell command -v $(name))))
BIN := .venv/bin
# The oldest that pyproject.toml allows.
RAY ?= 2.60.1

.PHONY: demo light-demo test test-ray lint install tools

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

install: .venv/installed
	@version=$$("$${JAVA_HOME:+$$JAVA_HOME/bin/}java" -version 2>&1 | sed -n 's/.* version "\([0-9]*\).*/\1/p'); \
	[ "$${version:-0}" -ge 17 ] || { echo "Java 17 or later is needed. Install it, or set JAVA_HOME." >&2; exit 2; }

tools: install .venv/tools

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || \
	{ echo "Python 3.11 or later is needed. Install it, or run make with PYTHON=python3.11." >&2; exit 2; }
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
	@[ -n "$(CONDA)" ] || { echo "This needs micromamba, mamba or conda. Install one, or run make demo." >&2; exit 2; }
	[ -x .light/bin/pip ] || "$(CONDA)" create --quiet --yes --prefix "$(CURDIR)/.light" \
		--override-channels --channel conda-forge python=3.11 pip 'pytorch-cpu>=2.6' openjdk=21
	grep -v '^torch==' constraints.txt > .light/constraints.txt
	.light/bin/pip install --quiet --constraint .light/constraints.txt --editable '.[spark]'
	touch $@
