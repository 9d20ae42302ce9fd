# A caller of the ring "cache". The label adds the router, on 127.0.0.1:7400.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: caller
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: caller
spec:
  selector:
    matchLabels: {app: caller}
  template:
    metadata:
      labels:
        app: caller
        ringward.dev/inject: cache
    spec:
      serviceAccountName: caller
      automountServiceAccountToken: false
      containers:
        # This stands in for your app.
        - name: app
          image: ringward:0.2.0
          args: [sample]
          resources:
            requests: {cpu: 10m, memory: 16Mi}
            limits: {cpu: "1", memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
            runAsNonRoot: true
            seccompProfile: {type: RuntimeDefault}
