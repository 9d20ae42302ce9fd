# Counters that live in memory. Each has one owner at a time, which saves it when it moves. Apply store.yaml first.
apiVersion: ringward.dev/v1
kind: HashRing
metadata:
  name: counters
spec:
  service: {name: counters}
  algorithm: slots
  settleSeconds: 5
  onUnavailable: wait
  exclusive:
    releasePath: /ring/release
---
apiVersion: v1
kind: Service
metadata:
  name: counters
spec:
  selector: {app: counters}
  ports:
    # The sidecar's port, not the app's.
    - {name: http, port: 80, targetPort: 7400}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: counters
spec:
  replicas: 3
  minReadySeconds: 1
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  selector:
    matchLabels: {app: counters}
  template:
    metadata:
      labels:
        app: counters
        ringward.dev/inject: counters
      annotations:
        ringward.dev/app-port: "8080"
    spec:
      automountServiceAccountToken: false
      containers:
        - name: counters
          image: ringward-counters:0.2.0
          args: ["counters-store:6379"]
          # No probe can reach the app on loopback. Its sidecar holds requests until it listens.
          resources:
            requests: {cpu: 10m, memory: 16Mi}
            limits: {cpu: "1", memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
            runAsNonRoot: true
            seccompProfile: {type: RuntimeDefault}
