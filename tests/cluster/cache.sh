# shellcheck shell=bash
# Sourced by the scripts that build or use the Go tools, which are kept outside the checkout.

export BIN=${BIN:-${XDG_CACHE_HOME:-$HOME/.cache}/ringward-cluster}
export PATH=$BIN:$PATH CGO_ENABLED=0

# lock NAME: waits for any other shell that has this lock, and keeps it until this shell ends.
lock() {
  local descriptor
  mkdir -p "$BIN" && exec {descriptor}>"$BIN/$1.lock" && flock "$descriptor"
}

# build_once NAME MODULE_FOLDER COMMAND...: runs COMMAND in the folder unless its go.mod is already built.
build_once() (
  lock "$1"
  stamp=$BIN/$1.go.mod module=$2 && shift 2
  cmp -s "$module/go.mod" "$stamp" && return
  command -v go >/dev/null || { echo "install Go first: $module/go.mod names the version" >&2 && exit 1; }
  echo "Building the tools of $module into $BIN, once" >&2
  # With fewer garbage collections, no debug information and no inlining outside Go's own library, it takes half the CPU.
  flags="$(go env GOFLAGS) '-gcflags=all=-dwarf=false -l' -gcflags=std=-dwarf=false"
  (cd "$module" && GOGC=800 GOMEMLIMIT=3GiB GOFLAGS=$flags "$@")
  cp "$module/go.mod" "$stamp"
)

# build_kubernetes FOLDER [GO_OPTION...]: builds the version that the current folder's go.mod names.
build_kubernetes() {
  local folder=$1 version minor stamp="-X k8s.io/component-base/version" && shift
  version=$(go list -m -f '{{.Version}}' k8s.io/kubernetes)
  minor=$(cut -d. -f2 <<<"$version")
  go build "$@" -o "$folder/" -ldflags "-s -w $stamp.gitVersion=$version $stamp.gitMajor=1 $stamp.gitMinor=$minor" \
    k8s.io/kubernetes/cmd/{kube-apiserver,kube-controller-manager,kube-scheduler,kubelet,kube-proxy,kubectl}
}
