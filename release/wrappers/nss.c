// Even a static glibc loads the plugins that /etc/nsswitch.conf names, such as mdns or systemd's. They need the
// machine's own glibc, and crash a program that was linked with another. So the binary uses only the sources that
// are built in: /etc/hosts, DNS and /etc/passwd.

#include <nss.h>

__attribute__((constructor)) static void use_built_in_sources(void) {
  __nss_configure_lookup("hosts", "files dns");
  __nss_configure_lookup("passwd", "files");
}
