{{- if and .Values.monitoring.podMonitors (include "ringward.hasOperator" .) }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "ringward.name" . }}-operator
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "ringward.monitoringLabels" . | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "ringward.operatorLabels" . | nindent 6 }}
  podMetricsEndpoints:
    # The operator's metrics about a ring carry that ring's namespace, not its own.
    - {port: admin, honorLabels: true}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "ringward.name" . }}-routers
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "ringward.monitoringLabels" . | nindent 4 }}
spec:
  {{- with .Values.watchNamespaces }}
  namespaceSelector: {matchNames: {{ toJson . }}}
  {{- else }}
  namespaceSelector: {any: true}
  {{- end }}
  selector:
    matchExpressions:
      - {key: ringward.dev/inject, operator: Exists}
  podMetricsEndpoints:
    - {port: ringward-admin}
{{- end }}
{{- if and .Values.monitoring.podMonitors (.Values.gateway).enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "ringward.gatewayName" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "ringward.monitoringLabels" . | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "ringward.gatewayLabels" . | nindent 6 }}
  podMetricsEndpoints:
    - {port: admin}
{{- end }}
