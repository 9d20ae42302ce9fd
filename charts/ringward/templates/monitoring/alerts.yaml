{{- if .Values.monitoring.alerts }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "ringward.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "ringward.monitoringLabels" . | nindent 4 }}
spec: {{- .Files.Get "files/alerts.yaml" | trim | nindent 2 }}
{{- end }}
