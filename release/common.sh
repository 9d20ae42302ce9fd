# shellcheck shell=bash
# Sourced by the scripts of this folder.

root=$(dirname "$(dirname "$(realpath "${BASH_SOURCE[0]}")")")
version=$(sed -n '/^\[workspace.package\]/,/^$/s/^version = "\(.*\)"$/\1/p' "$root/Cargo.toml")
# shellcheck disable=SC2034
name=ringward-$version description="Sends every request for a key to the Kubernetes pod that owns it"
# shellcheck disable=SC2034
cache=${XDG_CACHE_HOME:-$HOME/.cache}/ringward-release
host_arch=$(uname -m | sed 's/x86_64/amd64/; s/aarch64/arm64/')

fail() { echo "error: $*" >&2 && exit 1; }

# need PROGRAM HOW_TO_GET_IT
need() { command -v "$1" >/dev/null || fail "$1 is not on the PATH; $2"; }

# The GNU and Rust names of amd64 or arm64.
cpu_of() { if [[ $1 == amd64 ]]; then echo x86_64; else echo aarch64; fi; }
target_of() { echo "$(cpu_of "$1")-unknown-linux-gnu"; }

compiler_of() { if [[ $1 == "$host_arch" ]]; then echo cc; else echo "$(cpu_of "$1")-linux-gnu-gcc"; fi; }

# run_on ARCH PROGRAM [ARG...]: runs a static program, under emulation if this machine is of the other kind.
run_on() {
  if [[ $1 == "$host_arch" ]]; then "${@:2}"; else "qemu-$(cpu_of "$1")-static" "${@:2}"; fi
}

# pack FOLDER: prints a tar archive of its files. Equal files give equal bytes, whoever made them and when.
pack() {
  find "$1" -type f -printf '%P\n' | LC_ALL=C sort |
    tar --create --directory "$1" --mtime "@$COMMIT_TIME" --owner 0 --group 0 --numeric-owner \
      --mode u=rwX,go=rX --files-from -
}
