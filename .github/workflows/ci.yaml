name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    container:
      image: rust:1.95-bookworm
      # The test cluster makes namespaces and mounts. Its containerd keeps images in /tmp, which must not be an overlay.
      options: --privileged --init --volume /tmp
    steps:
      - uses: actions/checkout@v4
        with:
          # The upgrade test and the API check build an earlier commit.
          fetch-depth: 0
          persist-credentials: false
      - uses: ./.github/actions/tools
      - run: .ci/run
