# Turns the list of crates into a CycloneDX document.

def purl: "pkg:cargo/\(.name)@\(.version | @uri)";

def component:
  {type: "library", "bom-ref": purl, name, version, purl: purl, licenses: [{expression: .license}]}
  + if .checksum then {hashes: [{alg: "SHA-256", content: .checksum}]} else {} end;

# What the toolchain links in.
def runtime($name; $version; $license):
  "pkg:generic/\($name)@\($version)" as $purl
  | {type: "library", "bom-ref": $purl, name: $name, version: $version, purl: $purl, licenses: [{expression: $license}]};

(map({(.id): purl}) | add) as $purls
| [runtime("rust-std"; $rust; "MIT OR Apache-2.0"), runtime("glibc"; $glibc | scan(".+"); "LGPL-2.1-or-later")] as $runtimes
| {
    bomFormat: "CycloneDX",
    specVersion: "1.5",
    version: 1,
    metadata: {
      timestamp: (env.COMMIT_TIME | tonumber | todate),
      component: (.[] | select(.name == "ringward") | component | .type = "application"),
      properties: [{name: "ringward:revision", value: env.REVISION}]
    },
    components: (map(select(.name != "ringward") | component) + $runtimes),
    dependencies: map({
      ref: purl,
      dependsOn: ([$purls[.uses[]] // empty] + if .name == "ringward" then $runtimes | map(.purl) else [] end)
    })
  }
