# shellcheck shell=bash
# Part of the group "image": a router in the folder ROOT finds members by /etc/hosts and by DNS.
# It runs in network and process namespaces of its own, which end what it starts.
# shellcheck source=release/tests/support.sh
source "$(dirname "$0")/support.sh"

files=$1
ip link set lo up
mkdir "$files/etc"
echo '127.0.0.1 by-hosts.test' >"$files/etc/hosts"
echo 'nameserver 127.0.0.1' >"$files/etc/resolv.conf"
# As on a desktop, this names a plugin that the binary must not try to load.
echo 'hosts: absent [UNAVAIL=return] files dns' >"$files/etc/nsswitch.conf"
echo 'by-dns.test 127.0.0.1' >dnsd.conf
cat >"$files/ring.yaml" <<END
onUnavailable: reject
members:
  - {name: hosts, address: "by-hosts.test:8080"}
  - {name: dns, address: "by-dns.test:8080"}
pins: {a: hosts, b: dns}
END

busybox dnsd -c dnsd.conf -i 127.0.0.1 2>/dev/null &
chroot --userspec 65532:65532 "$files" /ringward sample --name member --listen 127.0.0.1:8080 >sample.log 2>&1 &
chroot --userspec 65532:65532 "$files" /ringward router --ring-file /ring.yaml >router.log 2>&1 &
trap '(($? == 0)) || tail sample.log router.log >&2' EXIT
for key in a b; do eventually curl --fail-with-body --silent --show-error --noproxy '*' --header "X-Ring-Key: $key" 127.0.0.1:7400; done
