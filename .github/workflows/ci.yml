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
      - run: .ci/run

  cmdstan:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        include:
          - { cmdstanpy: "1.3.*", cmdstan: "2.35.0" }
          - { cmdstanpy: "2.*", cmdstan: "2.37.0" }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: actions/cache@v4
        with:
          path: ~/.cmdstan
          key: cmdstan-${{ runner.os }}-${{ matrix.cmdstan }}
      - run: python -m pip install ".[test]" "cmdstanpy==${{ matrix.cmdstanpy }}"
      - run: install_cmdstan --version ${{ matrix.cmdstan }} --cores 4
      - run: hclimits doctor
      - run: pytest --require-cmdstan --slow -k cmdstan
