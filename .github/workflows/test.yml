name: test

on:
  push:
  pull_request:
  schedule:
    - cron: "17 4 * * 1"  # weekly, since new releases of the libraries come by themselves

permissions:
  contents: read

jobs:
  everything:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
      - run: .ci/run
        shell: bash -el {0}

  systems:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.x"
      - run: python scripts/bootstrap.py gpumis ensemble fpt --rho0 1.6
      - run: python -m pip install --prefer-binary . hypothesis pytest pytest-xdist
      - run: python -m pytest tests/engines/test_pinned_numbers.py tests/test_any_system.py
