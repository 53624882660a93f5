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

lint: .venv/bin/maturin
	$(call develop,lint)
	cargo fmt --check
	PYO3_PYTHON="$(BIN)/python" cargo clippy --all-targets --features python -- -D warnings
	"$(BIN)/ruff" format --check
	"$(BIN)/ruff" check
	"$(BIN)/mypy"

docs: .venv/bin/maturin
	$(call develop,docs)
	"$(BIN)/mkdocs" build --strict

dist: .venv/bin/maturin
	scripts/check-dist "$(BIN)"

bench: .venv/bin/maturin
	$(call develop,bench)
	"$(BIN)/python" benchmarks/run.py

.venv/bin/maturin:
	$(PYTHON) -m venv .venv
	"$(BIN)/pip" install --quiet "maturin>=1.9.4,<2"
