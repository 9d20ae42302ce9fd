{{/* Short enough to leave room for the suffixes that the templates add. */}}
{{- define "ringward.name" -}}
{{- if contains "ringward" .Release.Name -}}
{{ .Release.Name }}
{{- else -}}
{{ printf "%s-ringward" .Release.Name | trunc 53 | trimSuffix "-" }}
{{- end -}}
{{- end }}

{{/* For objects outside the release's namespace, where releases of the same name would collide. */}}
{{- define "ringward.qualifiedName" -}}
{{ include "ringward.name" . }}.{{ .Release.Namespace }}
{{- end }}

{{- define "ringward.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion | toJson | trimAll "\"" }}
{{- end }}

{{- define "ringward.operatorLabels" -}}
app.kubernetes.io/name: ringward
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/component: operator
{{- end }}

{{- define "ringward.labels" -}}
{{- $own := dict
  "app.kubernetes.io/name" "ringward"
  "app.kubernetes.io/instance" .Release.Name
  "app.kubernetes.io/version" .Chart.AppVersion -}}
{{ merge $own (.Values.commonLabels | default dict) | toYaml }}
{{- end }}

{{- define "ringward.monitoringLabels" -}}
{{ merge (include "ringward.labels" . | fromYaml) (.Values.monitoring.labels | default dict) | toYaml }}
{{- end }}

{{/* What the operator's pods and the test's pod have in common. */}}
{{- define "ringward.podSettings" -}}
securityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
{{- range $field := list "imagePullSecrets" "nodeSelector" "tolerations" "priorityClassName" }}
{{- with index $.Values $field }}
{{ dict $field . | toYaml }}
{{- end }}
{{- end }}
{{- end }}

{{- define "ringward.containerSettings" -}}
image: {{ include "ringward.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  capabilities: {drop: [ALL]}
  readOnlyRootFilesystem: true
{{- end }}
