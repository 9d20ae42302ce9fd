# The parts of the sidecar that are the same in every pod. The admission policy and `ringward inject`
# both read this file, and add the image, arguments, port, resources and volume of rings.
container:
  name: ringward
  restartPolicy: Always
  # Holds the app back until a ring is loaded. The router is restarted if that takes five minutes.
  startupProbe:
    httpGet: {path: /readyz, port: ringward-admin}
    periodSeconds: 1
    timeoutSeconds: 3
    failureThreshold: 300
  readinessProbe:
    httpGet: {path: /readyz, port: ringward-admin}
    timeoutSeconds: 3
  livenessProbe:
    httpGet: {path: /livez, port: ringward-admin}
    timeoutSeconds: 5
    failureThreshold: 6
  securityContext:
    allowPrivilegeEscalation: false
    capabilities: {drop: [ALL]}
    readOnlyRootFilesystem: true
    runAsNonRoot: true
    seccompProfile: {type: RuntimeDefault}
  volumeMounts:
    - {name: ringward-rings, mountPath: /var/run/ringward, readOnly: true}
    - {name: ringward-token, mountPath: /var/run/secrets/kubernetes.io/serviceaccount, readOnly: true}

# What a member's sidecar gets as well. Its arguments name POD_NAME.
member:
  env:
    - {name: POD_NAME, valueFrom: {fieldRef: {apiVersion: v1, fieldPath: metadata.name}}}
    - {name: RINGWARD_POD_UID, valueFrom: {fieldRef: {apiVersion: v1, fieldPath: metadata.uid}}}
  portName: ringward
  # The router's drain delay of 5s is cut to half of a shorter grace period than this, so that it closes its
  # connections before the kubelet kills it.
  shortGraceSeconds: 10

# The image's own user, named outright only in a pod that would otherwise run the sidecar as root.
user: 65532

# A token for the sidecar alone, so that the pod need not mount one for the app. Kubernetes compares
# `sources` as a whole, so its defaults are written out.
tokenVolume:
  name: ringward-token
  projected:
    sources:
      - serviceAccountToken: {path: token, expirationSeconds: 3600}
      - configMap:
          name: kube-root-ca.crt
          items: [{key: ca.crt, path: ca.crt}]
      - downwardAPI:
          items: [{path: namespace, fieldRef: {apiVersion: v1, fieldPath: metadata.namespace}}]
