name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  CARGO_INCREMENTAL: 0
  # Lints, and the wording that the compile-fail tests expect, change between releases.
  RUSTUP_TOOLCHAIN: 1.95.0

jobs:
  host:
    name: ${{ matrix.script }}
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        script:
          - ci/demo
          - ci/test
          - ci/valgrind
          - ci/packaging
          - ci/newcomer
          - ci/vm
          - ci/pod
          - ci/soak
          - ci/conformance long
          - ci/conformance nics
          - ci/coverage --experimental
          - ci/in-image forky ci/future
    steps:
      - uses: actions/checkout@v4
        with:
          # ci/api reads the last release.
          fetch-depth: 0
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --component clippy,rustfmt
      - run: ${{ matrix.script }}

  image:
    name: ${{ matrix.suite }}
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        suite: [bullseye, bookworm, trixie, forky]
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --component clippy,rustfmt
      - run: ci/in-image ${{ matrix.suite }}

  aarch64:
    runs-on: ubuntu-24.04-arm
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - run: ci/aarch64

  minimum-rust:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - run: |
          source ci/lib.sh
          install_groups build
          version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
          rustup toolchain install --profile minimal "$version"
          cargo "+$version" check --locked --workspace --features "$(library_features)"
