PYTHON ?= python3
VENV := $(CURDIR)/.venv
BIN := $(VENV)/bin

# Builds the extension in place, and installs what the package and the given extras need.
develop = VIRTUAL_ENV="$(VENV)" "$(BIN)/maturin" develop --release $(if $1,--extras $1)

.PHONY: demo test lint docs dist bench

demo: .venv/bin/maturin
	$(call develop)
	"$(BIN)/python" examples/obstacle.py

test: .venv/bin/maturin
	$(call develop,test)
	"$(BIN)/pytest" -q
	cargo test
	cargo run --example string

lint: .tools/bin/ruff
	cargo fmt --check
	PYO3_PYTHON="$(CURDIR)/.tools/bin/python" cargo clippy --all-targets --features python -- -D warnings
	.tools/bin/ruff format --check
	.tools/bin/ruff check
	.tools/bin/mypy

docs: .tools/bin/ruff
	.tools/bin/mkdocs build --strict

dist: .venv/bin/maturin
	scripts/check-dist "$(BIN)"

bench: .venv/bin/maturin
	$(call develop,bench)
	"$(BIN)/python" benchmarks/run.py

.venv/bin/maturin:
	$(PYTHON) -m venv .venv
	"$(BIN)/pip" install --quiet "maturin>=1.9.4,<2"

# The linters and MkDocs need no build of the extension, so they can run beside one.
.tools/bin/ruff:
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet "pip>=25.1"
	.tools/bin/pip install --quiet --no-compile --group tools
