# What a pod may say about its sidecar, each as the annotation ringward.dev/NAME. The admission policies
# and `ringward inject` both read this file.
#
# `flag` passes the value, or `default`, to the router as --NAME. `switch` passes --NAME alone if the value
# is "true". `resource` is a place in the resources.
annotations:
  - {name: rings, format: rings}
  - {name: listen, format: address, flag: true, default: "127.0.0.1:7400"}
  - {name: admin, format: adminAddress, flag: true, default: "0.0.0.0:7401"}
  - {name: threads, format: count, flag: true, default: "1"}
  - {name: connect-timeout, format: duration, flag: true}
  - {name: response-timeout, format: duration, flag: true}
  - {name: wait-timeout, format: duration, flag: true}
  - {name: member-idle-timeout, format: duration, flag: true}
  - {name: stream-idle-timeout, format: duration, flag: true}
  - {name: move-grace, format: durationOrZero, flag: true}
  - {name: move-limit, format: durationOrZero, flag: true}
  - {name: max-header-bytes, format: headerBytes, flag: true}
  - {name: max-header-fields, format: headerFields, flag: true}
  - {name: max-connections, format: largeCount, flag: true}
  - {name: max-waiting, format: largeCount, flag: true}
  - {name: max-key-body, format: size, flag: true}
  - {name: max-key-body-total, format: size, flag: true}
  - {name: max-remembered-keys, format: size, flag: true}
  - {name: eject-after, format: failures, flag: true}
  - {name: eject-time, format: duration, flag: true}
  - {name: max-ejected-percent, format: percent, flag: true}
  - {name: eject-on-5xx, format: boolean, switch: true}
  - {name: log-format, format: logFormat, flag: true}
  - {name: log-level, format: logLevel, flag: true}
  - {name: cpu-request, format: cpu, resource: [requests, cpu]}
  - {name: cpu-limit, format: cpu, resource: [limits, cpu]}
  - {name: memory-request, format: memory, resource: [requests, memory]}
  - {name: memory-limit, format: memory, resource: [limits, memory]}
  # Makes it a member's sidecar. `listen` is then by default its usual port on the wildcard address of `admin`.
  - {name: app-port, format: port}
  # For the operator, in a pod that is also a member.
  - {name: weight, format: weight}

# Other injectors take these as the label's value. Here they would name a ring, and the pod would wait for it.
switches:
  words: ["true", "false", "enabled", "disabled", "yes", "no", "on", "off"]
  advice: it is not a switch, so give the name of a HashRing, or remove the label for a pod with no sidecar

# A value must match the whole of `pattern`. `expected` completes the sentence "it must be".
formats:
  ring:
    pattern: '[a-z0-9](-*[a-z0-9]|\.[a-z0-9])*'
    expected: the name of a HashRing in the pod's namespace
  rings:
    pattern: '( *([a-z0-9](-*[a-z0-9])*/)?[a-z0-9](-*[a-z0-9]|\.[a-z0-9])* *,)* *([a-z0-9](-*[a-z0-9])*/)?[a-z0-9](-*[a-z0-9]|\.[a-z0-9])* *'
    expected: a list of HashRings as NAME or NAMESPACE/NAME, with commas between them
  address:
    pattern: '(0\.0\.0\.0|127(\.(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])){3}|\[::1?\]):([1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])'
    expected: a loopback or wildcard address with a port, such as 127.0.0.1:7400 or 0.0.0.0:7400
  adminAddress:
    pattern: '(0\.0\.0\.0|\[::\]):([1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])'
    expected: a wildcard address with a port, such as 0.0.0.0:7401 or [::]:7401, so that probes reach it
  port:
    pattern: '[1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5]'
    expected: the number of the port that the app listens on, from 1 to 65535, as a quoted string and not the port's name
  count:
    pattern: '[1-9][0-9]?'
    expected: a whole number from 1 to 99
  largeCount:
    pattern: '[1-9][0-9]{0,6}'
    expected: a whole number from 1 to 9999999
  headerBytes:
    pattern: '102[4-9]|10[3-9][0-9]|1[1-9][0-9]{2}|[2-9][0-9]{3}|[1-9][0-9]{4,6}'
    expected: a whole number from 1024 to 9999999
  headerFields:
    pattern: '1[6-9]|[2-9][0-9]|[1-9][0-9]{2}|[1-7][0-9]{3}|80[0-9]{2}|81[0-8][0-9]|819[0-2]'
    expected: a whole number from 16 to 8192
  size:
    pattern: '[1-9][0-9]{0,3}[KM]iB?|[1-9][0-9]?GiB?'
    expected: a whole number with a unit of KiB, MiB or GiB, such as 32MiB, and under 100GiB
  failures:
    pattern: '0|[1-9][0-9]{0,3}'
    expected: a whole number from 0 to 9999
  percent:
    pattern: '100|[1-9][0-9]?'
    expected: a whole number from 1 to 100
  boolean:
    pattern: 'true|false'
    expected: true or false, as a quoted string
  duration:
    pattern: '[1-9][0-9]{0,3}(ms|s|m)'
    expected: a time above 0, with up to four digits and a unit of ms, s or m, such as 500ms or 30s
  durationOrZero:
    pattern: '0|(0|[1-9][0-9]{0,3})(ms|s|m)'
    expected: 0, or a time with up to four digits and a unit of ms, s or m, such as 500ms or 30s
  logFormat:
    pattern: 'text|json'
    expected: text or json
  logLevel:
    pattern: 'error|warn|info|debug'
    expected: error, warn, info or debug
  cpu:
    pattern: '[0-9]{1,6}m|[0-9]{1,3}(\.[0-9]{1,3})?'
    expected: a quantity of CPU, such as 100m or 2
  memory:
    pattern: '[0-9]{1,9}(\.[0-9]{1,3})?(Ki|Mi|Gi|k|M|G)'
    expected: a quantity of memory with a unit, such as 64Mi or 1Gi
  weight:
    pattern: '100|[1-9]?[0-9]'
    expected: a whole number from 0 to 100
