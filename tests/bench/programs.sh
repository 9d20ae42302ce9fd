# shellcheck shell=bash
# Sourced by the benchmarks. Sets RINGWARD_BENCH_BINARY to a release build, unless it names a binary already.

# built NAME CARGO_OPTION...: prints the path of that program.
built() {
  local name=$1 && shift
  ${CARGO_WRAPPER:-} cargo build --workspace "$@" --message-format json-render-diagnostics |
    jq -r --arg name "$name" 'select(.target.name == $name) | .executable // empty'
}

RINGWARD_BENCH_BINARY=${RINGWARD_BENCH_BINARY:-$(built ringward --release --bin ringward)}
export RINGWARD_BENCH_BINARY
