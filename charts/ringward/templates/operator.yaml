{{- if include "ringward.hasOperator" . }}
{{- $name := include "ringward.name" . }}
{{- $selector := include "ringward.operatorLabels" . | fromYaml }}
{{- $operator := dict "root" . "values" .Values "name" $name "selector" $selector -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "ringward.metadata" $operator | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {{- toYaml $selector | nindent 6 }}
  template:
    metadata: {{- include "ringward.podMetadata" $operator | nindent 6 }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "ringward.podSettings" $operator | nindent 6 }}
      {{- include "ringward.spreading" $operator | nindent 6 }}
      {{- /* The API server's defaults are written out, since GitOps tools may compare a list as a whole. */}}
      containers:
        - name: operator
          {{- include "ringward.containerSettings" . | nindent 10 }}
          args:
            - operator
            - --admin={{ .Values.bindAddress }}:7402
            - --lease={{ .Release.Namespace }}/{{ $name }}
            - --log-format={{ .Values.log.format }}
            - --log-level={{ .Values.log.level }}
            {{- with .Values.watchNamespaces }}
            - --namespaces={{ join "," . }}
            {{- end }}
          env:
            - name: RINGWARD_IDENTITY
              valueFrom: {fieldRef: {apiVersion: v1, fieldPath: metadata.name}}
          ports:
            - {name: admin, containerPort: 7402, protocol: TCP}
          startupProbe:
            httpGet: {path: /readyz, port: admin, scheme: HTTP}
            periodSeconds: 1
            timeoutSeconds: 3
            successThreshold: 1
            failureThreshold: 600
          readinessProbe:
            httpGet: {path: /readyz, port: admin, scheme: HTTP}
            periodSeconds: 10
            timeoutSeconds: 3
            successThreshold: 1
            failureThreshold: 3
          livenessProbe:
            httpGet: {path: /livez, port: admin, scheme: HTTP}
            periodSeconds: 10
            timeoutSeconds: 5
            successThreshold: 1
            failureThreshold: 6
          resources: {{- toYaml (.Values.resources | default dict) | nindent 12 }}
          terminationMessagePath: /dev/termination-log
          terminationMessagePolicy: File
{{- include "ringward.disruptionBudget" $operator }}
{{- end }}
