# The operator, the gateway and the sidecars all run this image. release/build makes it.
image:
  repository: ringward
  # Empty means the chart's appVersion. To pin a digest, write TAG@sha256:DIGEST.
  tag: ""
  pullPolicy: IfNotPresent
# Pull secrets for the operator and the gateway, as [{name: NAME}]. A sidecar uses those of its own pod.
imagePullSecrets: []

operator:
  # Set to false for a release with only a gateway. That also leaves out the CRD and sidecar injection.
  enabled: true
# The namespaces whose HashRings the operator manages; empty means all. With a list, it gets no cluster-wide permissions.
watchNamespaces: []

crd:
  # Only one release in a cluster may install the HashRing CRD. Uninstalling always keeps it.
  install: true

memberLeases:
  # Lets the operator create a Lease for each pod of a ring. HashRings with `exclusive` or `rebalance` need that.
  # Admission policies keep the operator away from other Leases. true, false or auto: auto is true on Kubernetes 1.30
  # and later, unless those policies would be the release's only cluster-wide objects.
  enabled: auto

injection:
  # Adds the router as a sidecar to pods with the label ringward.dev/inject. true, false or auto: auto is true if the
  # cluster has MutatingAdmissionPolicy (Kubernetes 1.36 and later). Otherwise, use `ringward inject`.
  enabled: auto
  # The sidecar's default resources; a pod's annotations can override them. In a pod with pod-level resources
  # (`spec.resources`), the sidecar shares the pod's CPU and memory instead.
  resources:
    requests: {cpu: 50m, memory: 32Mi}
    limits: {cpu: "1", memory: 256Mi}

# The address that the gateway and all admin ports listen on. Use "[::]" on an IPv6-only cluster.
bindAddress: 0.0.0.0
# Labels for every object of the release.
commonLabels: {}
# Logging of the operator and the gateway.
log:
  # text or json.
  format: text
  # error, warn, info or debug.
  level: info

# The values from here to `gateway` are for the operator's pods. One is the leader, and the others are standbys.
replicas: 2
resources:
  requests: {cpu: 50m, memory: 64Mi}
  limits: {cpu: "1", memory: 512Mi}
podLabels: {}
podAnnotations: {}
# Scheduling, as in a pod spec. With no affinity given, the pods prefer separate nodes.
affinity: {}
nodeSelector: {}
tolerations: []
topologySpreadConstraints: []
priorityClassName: ""
podDisruptionBudget:
  # Lets a node drain evict only one pod at a time.
  enabled: true

# A Deployment of routers behind a Service, for callers that have no sidecar, such as browsers.
# See docs/guides/gateway.md.
gateway:
  enabled: false
  # The HashRings to route to, as NAME or NAMESPACE/NAME.
  rings: []
  # A Secret with tls.crt and tls.key. With it, the gateway accepts only TLS.
  tlsSecret: ""
  # The type is ClusterIP, NodePort or LoadBalancer. You can also set port (default 80, or 443 with TLS), nodePort,
  # externalTrafficPolicy, ipFamilyPolicy, loadBalancerClass and loadBalancerSourceRanges, as in a Service.
  service: {type: ClusterIP, annotations: {}}
  # A stopping pod keeps accepting connections for delaySeconds. Open requests then get timeoutSeconds to finish.
  drain: {delaySeconds: 5, timeoutSeconds: 25}
  # More flags for `ringward router`, such as --response-timeout=5m. Flags that the chart sets are refused.
  # If a flag names a file, mount it with gateway.extraVolumes and gateway.extraVolumeMounts.
  extraArgs: []
  # Set to null if an autoscaler manages the number.
  replicas: 2
  # A router runs one thread for each CPU of its limit, up to 4.
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {cpu: "2", memory: 512Mi}
  # Lets a node drain evict only one pod at a time. A gateway with a single pod gets none.
  podDisruptionBudget: {enabled: true}
  # You can also set podLabels, podAnnotations, affinity, nodeSelector, tolerations, topologySpreadConstraints and
  # priorityClassName here, as for the operator above.

monitoring:
  # PodMonitors for the operator, the sidecars and the gateway. Needs the Prometheus Operator.
  podMonitors: false
  # A PrometheusRule with alerts. Needs the Prometheus Operator.
  alerts: false
  # A Grafana dashboard, in a ConfigMap labelled grafana_dashboard.
  dashboard: false
  # Labels for those objects, such as the one that your Prometheus selects on.
  labels: {}
