# shellcheck shell=bash
# Sourced by the tests that run in Node: tests/browser and tests/guides.
# RINGWARD names a binary to test, in place of a fresh build; CHROMIUM names a browser.

root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")

if ! command -v npm >/dev/null; then
    echo "these tests need Node 20.19 or later, with npm" >&2
    exit 1
fi

# npm_install FOLDER
npm_install() {
    [ "$1/node_modules/.package-lock.json" -nt "$1/package-lock.json" ] || npm ci --prefix "$1" --no-audit --no-fund
}

# apt_install PROGRAM PACKAGE...: installs the packages (Debian, as root), unless the program is there.
apt_install() {
    command -v "$1" >/dev/null && return
    apt-get update -qq
    apt-get install -y -qq --no-install-recommends "${@:2}"
}

# lint PATH...: checks the types of the current folder, and lints these paths from the repository's root.
lint() {
    "$root/tests/browser/node_modules/.bin/tsc"
    (cd "$root" && tests/browser/node_modules/.bin/eslint --config tests/browser/eslint.config.js "$@")
}

# run_tests ARGUMENT...: runs Node's test runner with a browser and a binary.
run_tests() {
    apt_install "${CHROMIUM:-chromium}" chromium fonts-dejavu-core
    if [ -z "${RINGWARD:-}" ]; then
        # With --examples the dependencies get the features that `cargo test` gives them, so neither rebuilds them.
        cargo build --workspace --bins --examples
        RINGWARD=${CARGO_TARGET_DIR:-$root/target}/debug/ringward
    fi
    CHROMIUM=$(command -v "${CHROMIUM:-chromium}") RINGWARD=$RINGWARD exec node --test --test-reporter=spec "$@"
}

npm_install "$root/tests/browser"
