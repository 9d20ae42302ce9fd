# A Deployment whose rolling update moves each key once. With maxUnavailable: 0 a new pod is ready before an
# old one leaves, and with settleSeconds above minReadySeconds it waits to take over that pod's slots.
apiVersion: ringward.dev/v1
kind: HashRing
metadata:
  name: sessions
spec:
  service: {name: sessions}
  algorithm: slots
  settleSeconds: 5
---
apiVersion: v1
kind: Service
metadata:
  name: sessions
spec:
  clusterIP: None
  selector: {app: sessions}
  ports:
    - {name: http, port: 8080}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sessions
spec:
  replicas: 3
  minReadySeconds: 1
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  selector:
    matchLabels: {app: sessions}
  template:
    metadata:
      labels: {app: sessions}
    spec:
      automountServiceAccountToken: false
      containers:
        - name: member
          image: ringward:0.2.0
          args: [sample]
          ports:
            - {name: http, containerPort: 8080}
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
