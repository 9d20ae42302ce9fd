# shellcheck shell=bash
# Sourced by each group of tests. release/test runs them in a folder of its own.
set -euo pipefail
shopt -s inherit_errexit
# shellcheck source=release/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../common.sh"

# check TEST [ARG...]: runs it, and ends the script at its first command that fails.
check() {
  echo "test $*"
  (
    set -o errtrace
    trap 'echo "FAILED at $(basename "$0"):$LINENO: $BASH_COMMAND" >&2' ERR
    "$@"
  )
  echo "$*" >>"$PASSED"
}

# same FOUND EXPECTED
same() { diff --unified --label expected --label found <(echo "$2") <(echo "$1") >&2; }

# eventually COMMAND...
eventually() {
  local deadline=$((SECONDS + 120))
  until "$@" >/dev/null 2>&1; do
    ((SECONDS < deadline)) || { "$@" >&2 && return; fail "after two minutes, this still fails: $*"; }
    sleep 0.2
  done
}

# krew_field ARCH FIELD
krew_field() {
  kubectl patch --local --filename "release/$name-krew.yaml" --type merge --patch '{}' --output json |
    jq --exit-status --raw-output ".spec.platforms[] | select(.selector.matchLabels == {os: \"linux\", arch: \"$1\"}) | .$2"
}

# Puts the plugin on the PATH as krew does: a link to the manifest's `bin` in the unpacked archive.
install_plugin() {
  local bin
  bin=$(krew_field "$host_arch" bin)
  mkdir -p plugins
  ln -sf "$PWD/$host_arch/$bin" plugins/kubectl-ringward
  PATH=$PWD/plugins:$PATH
}
