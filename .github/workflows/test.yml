name: Test

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    name: Python ${{ matrix.python }}, ${{ matrix.qt }}, ${{ matrix.versions }} versions
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", qt: pyqt6, versions: newest }
          - { python: "3.13", qt: pyside6, versions: newest }
          - { python: "3.11", qt: pyqt6, versions: lowest }
    env:
      QT_API: ${{ matrix.qt }}
      VERSIONS: ${{ matrix.versions }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: ./run test
      - run: .venv/bin/npe2 validate napari-intermodal
