# One image holds both the operator and the router. Build it from the repository's Dockerfile.
image:
  repository: ringward
  # Empty means the chart's appVersion. To pin a digest, write TAG@sha256:DIGEST.
  tag: ""
  pullPolicy: IfNotPresent
# For the operator and the gateway, as [{name: NAME}]. A sidecar is pulled with the secrets of its own pod.
imagePullSecrets: []

operator:
  # Off leaves out the CRD and injection too, for a release that has only a gateway.
  enabled: true
# Namespaces to serve; empty means all. With a list, the operator has no cluster-wide rights.
watchNamespaces: []

crd:
  # Turn this off for all but one release in a cluster. Uninstalling always keeps the CRD.
  install: true

memberLeases:
  # Lets the operator keep a Lease for each member, which `exclusive` and `rebalance` need. Admission policies confine
  # that right. "auto" means on Kubernetes 1.30 and later, unless the release has no other cluster-wide object.
  enabled: auto

injection:
  # Adds the router to pods labelled ringward.dev/inject. "auto" means where the cluster has
  # MutatingAdmissionPolicy (1.36 and later).
  enabled: auto
  # The sidecar's resources. A pod's annotations override them. A pod with `spec.resources` gets no CPU or
  # memory from here, and its sidecar shares the pod's.
  resources:
    requests: {cpu: 50m, memory: 32Mi}
    limits: {cpu: "1", memory: 256Mi}

# Where the gateway and all admin ports listen. Use "[::]" on an IPv6-only cluster.
bindAddress: 0.0.0.0
# Labels for every object of the release.
commonLabels: {}
# For the operator and the gateway.
log:
  # text or json.
  format: text
  # error, warn, info or debug.
  level: info

# The operator's pods. One leads; the others stand by.
replicas: 2
resources:
  requests: {cpu: 50m, memory: 64Mi}
  limits: {cpu: "1", memory: 512Mi}
# Extra labels and annotations for those pods.
podLabels: {}
podAnnotations: {}
# Their scheduling, as in a pod spec. With no affinity given, they prefer separate nodes.
affinity: {}
nodeSelector: {}
tolerations: []
topologySpreadConstraints: []
priorityClassName: ""
podDisruptionBudget:
  # Lets a drain evict one of them at a time.
  enabled: true

# Routers behind a Service, for callers that have no sidecar. See docs/guides/gateway.md.
gateway:
  enabled: false
  # The HashRings to serve, as NAME or NAMESPACE/NAME.
  rings: []
  # A Secret with tls.crt and tls.key. With it, the gateway speaks TLS only.
  tlsSecret: ""
  # Also takes port (80, or 443 with TLS), nodePort, externalTrafficPolicy, ipFamilyPolicy, loadBalancerClass and
  # loadBalancerSourceRanges.
  service: {type: ClusterIP, annotations: {}}
  # A stopping pod accepts connections for the delay, and then gives open requests the timeout to finish.
  drain: {delaySeconds: 5, timeoutSeconds: 25}
  # More flags of `ringward router`. Mount any files that they name with extraVolumes and extraVolumeMounts.
  extraArgs: []
  # null leaves the number to an autoscaler.
  replicas: 2
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {cpu: "2", memory: 512Mi}
  podDisruptionBudget: {enabled: true}
  # Also takes podLabels, podAnnotations and the five values for scheduling, as the operator does above.

monitoring:
  # PodMonitors for the operator, the sidecars and the gateway. Needs the Prometheus Operator.
  podMonitors: false
  # A PrometheusRule with alerts. Needs the Prometheus Operator.
  alerts: false
  # A Grafana dashboard, in a ConfigMap labelled grafana_dashboard.
  dashboard: false
  # Labels for those objects, such as the one that your Prometheus selects on.
  labels: {}
