ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN = .venv/Scripts
else
PYTHON ?= python3
BIN = .venv/bin
endif
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo serve test lint docs bench

demo: .venv/installed
	$(BIN)/firmwatt demo

serve: .venv/installed
	$(BIN)/firmwatt serve

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict --quiet

test: .venv/installed-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# make bench NAME=commit_published
bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.$(or $(NAME),commit_published)

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -c "open('$@', 'w').close()"

.venv/installed-%: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	$(BIN)/python -c "open('$@', 'w').close()"
