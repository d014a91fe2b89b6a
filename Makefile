PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint install

demo: install
	$(BIN)/lisa demo

test: install
	$(BIN)/python -m compileall -q lisa_dist
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed
	@version=$$("$${JAVA_HOME:+$$JAVA_HOME/bin/}java" -version 2>&1 | sed -n 's/.* version "\([0-9]*\).*/\1/p'); \
	[ "$${version:-0}" -ge 17 ] || { echo "Java 17 or later is needed. Install it, or set JAVA_HOME." >&2; exit 2; }

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || \
	{ echo "Python 3.11 or later is needed. Install it, or run make with PYTHON=python3.11." >&2; exit 2; }
	$(PYTHON) -m venv .venv
	@echo "Installing Ray, Spark and torch into .venv: about 4 minutes and 7 GB."
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[spark,dev]'
	touch $@
