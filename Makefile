PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PYO3_PYTHON := $(abspath $(BIN)/python)

.PHONY: bench build demo test test-aarch64 lint

DEVELOP := VIRTUAL_ENV=$(abspath $(VENV)) $(BIN)/maturin develop

$(BIN)/maturin:
	@echo "Making a Python environment in $(VENV)"
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet "maturin>=1.9.4,<2"

$(VENV)/.installed: pyproject.toml | $(BIN)/maturin
	@echo "Installing every extra and the tools for tests, and compiling. This takes some minutes"
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

build: $(VENV)/.installed
	$(DEVELOP) --release --quiet --skip-install

demo: | $(BIN)/maturin
	@echo "Installing NumPy and Matplotlib, and compiling. The first time takes some minutes"
	$(DEVELOP) --profile demo --extras plot
	$(BIN)/twinblur demo --force
	@echo "That build is quick to compile, but slow to run. Before timing anything, run: make build"

test: build
	cargo test --release --package twinblur-core
	$(BIN)/pytest

# Needs Debian's gcc-aarch64-linux-gnu and qemu-user, and `rustup target add aarch64-unknown-linux-gnu`.
test-aarch64:
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu" \
	cargo test --release --package twinblur-core --lib --target aarch64-unknown-linux-gnu

bench: build
	$(BIN)/python benchmarks/product_speed.py
	$(BIN)/python benchmarks/restoration_speed.py
	$(BIN)/python benchmarks/auto_speed.py
	$(BIN)/python benchmarks/photometry.py
	$(BIN)/python benchmarks/denoisers.py
	$(BIN)/python benchmarks/parameter_coverage.py
	$(BIN)/python benchmarks/tables.py
	$(BIN)/python benchmarks/departures.py --first-seed 1000 --compare
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/product_sweep.py
	cargo test --release --package twinblur-core --lib lanes_against_rustfft -- --ignored --nocapture
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/latency.py
	$(BIN)/python benchmarks/option_latency.py
	$(BIN)/python benchmarks/real_inputs.py
	$(BIN)/python benchmarks/sweep.py --first-seed 30000
	$(BIN)/python benchmarks/cube_speed.py
	$(BIN)/python benchmarks/cube_sweep.py --first-seed 4000

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	cargo fmt --all --check
	cargo clippy --release --workspace --all-targets -- --deny warnings
