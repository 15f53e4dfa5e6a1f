name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v7
      - run: rustup default 1.95 && rustup component add clippy rustfmt
      - uses: Swatinem/rust-cache@v2
      - run: .ci/run
      - run: scripts/test --all
      - run: target/venv/bin/pytest -q -m "web and exhaustive"

  # The GPU tests run on WARP, Windows' own software adapter, and on the Mac's virtual GPU.
  others:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-2025, macos-15]
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v7
      - run: rustup default 1.95
      - uses: Swatinem/rust-cache@v2
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: cargo test --release --locked
      - run: pip install . -r python/requirements-dev.txt
      - run: pytest -q python/tests/test_api.py python/tests/test_released.py python/tests/test_stored.py
