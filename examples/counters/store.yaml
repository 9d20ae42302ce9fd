# A Redis to try the counters with. It has no password and no disk, so the totals go with its pod.
apiVersion: v1
kind: Service
metadata:
  name: counters-store
spec:
  selector: {app: counters-store}
  ports:
    - {name: redis, port: 6379}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: counters-store
spec:
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: counters-store}
  template:
    metadata:
      labels: {app: counters-store}
    spec:
      automountServiceAccountToken: false
      containers:
        - name: redis
          image: redis:7
          args: [--save, "", --protected-mode, "no"]
          readinessProbe:
            tcpSocket: {port: 6379}
            periodSeconds: 2
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {cpu: "1", memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
            runAsNonRoot: true
            runAsUser: 999
            seccompProfile: {type: RuntimeDefault}
