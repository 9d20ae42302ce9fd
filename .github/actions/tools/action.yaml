name: Tools
description: Adds what the scripts need to the image rust:bookworm
runs:
  using: composite
  steps:
    - uses: actions/setup-go@v5
      with:
        go-version-file: tests/cluster/tools/go.mod
        cache: false
    - uses: actions/setup-node@v4
      with:
        node-version: 20
    - uses: mamba-org/setup-micromamba@v2
      with:
        init-shell: none
    # The checkout belongs to the runner's user, and the container runs as root.
    - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      shell: bash
