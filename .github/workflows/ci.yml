name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  # A default container: no FUSE and no namespaces, so the devices are served over seccomp.
  unprivileged:
    runs-on: ubuntu-24.04
    container: golang:1.26-bookworm
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - name: Trust the clone, which belongs to the runner's user
        run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: go run ./cmd/binderfuse run -- examples/audio/demo.sh
      - run: make check

  # .ci/run mounts, starts containers and boots Debian's kernels, so it wants Debian's root.
  everything:
    runs-on: ubuntu-24.04
    container:
      image: golang:1.26-bookworm
      options: --privileged --init --cgroupns=host
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - name: Trust the clone, which belongs to the runner's user
        run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
