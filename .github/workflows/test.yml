# The tests that need only Go, on each system that kith is built for. .ci/run has the rest.
# This workflow passes actionlint, but has not been run: see docs/internals/testing.md.
name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    env:
      KITH_LONG_TESTS: 1
    defaults:
      run:
        shell: bash
    steps:
      - name: Keep line ends, since tests compare files byte for byte
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-go@v5
        with:
          go-version-file: go.mod

      - name: Vet
        run: go vet -tags ci ./...

      - name: Test
        if: runner.os != 'Windows'
        run: go test -tags ci -timeout 30m ./...

      # The swarms of app/kith stop their daemons with signals, which Windows cannot send.
      - name: Test, without the swarms of processes
        if: runner.os == 'Windows'
        run: |
          go list -tags ci ./... | grep -vx kith/app/kith | xargs go test -tags ci -timeout 30m
          go test ./app/kith -run TestDocs
