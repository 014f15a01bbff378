name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.11
            3.12
            3.13
      - uses: mamba-org/setup-micromamba@v2
      - run: .ci/run

  oldest-cmdstan:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: mamba-org/setup-micromamba@v2
      - run: micromamba create --yes --prefix "$RUNNER_TEMP/stan" --channel conda-forge cmdstan=2.35
      - run: python -m pip install ".[test]" "cmdstanpy==1.3.*"
      - run: CMDSTAN="$RUNNER_TEMP/stan/bin/cmdstan" pytest --require-cmdstan -m cmdstan
