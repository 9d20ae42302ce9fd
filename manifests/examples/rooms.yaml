# Members with a sidecar, so that callers need nothing: they call the Service "rooms", and whichever pod gets a
# request passes it to the key's owner.
apiVersion: ringward.dev/v1
kind: HashRing
metadata:
  name: rooms
spec:
  service: {name: rooms}
  algorithm: slots
  settleSeconds: 5
---
apiVersion: v1
kind: Service
metadata:
  name: rooms
spec:
  selector: {app: rooms}
  ports:
    # The sidecar's port, not the app's.
    - {name: http, port: 80, targetPort: 7400}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rooms
spec:
  replicas: 3
  minReadySeconds: 1
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  selector:
    matchLabels: {app: rooms}
  template:
    metadata:
      labels:
        app: rooms
        ringward.dev/inject: rooms
      annotations:
        ringward.dev/app-port: "8080"
    spec:
      automountServiceAccountToken: false
      containers:
        - name: member
          image: ringward:0.2.0
          args: [sample]
          ports:
            - {name: http, containerPort: 8080}
          # Probes go to the app's own port.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 3
          resources:
            requests: {cpu: 10m, memory: 16Mi}
            limits: {cpu: "1", memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
            runAsNonRoot: true
            seccompProfile: {type: RuntimeDefault}
