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

{{/* Not empty unless the operator is turned off. Values that are reused from an older chart lack the switch. */}}
{{- define "ringward.hasOperator" -}}
{{- if ne (toString (.Values.operator).enabled) "false" }}true{{ end -}}
{{- end }}

{{/*
"true" if the operator gets the rights to members' Leases. Their policies are cluster-wide objects, which whoever installs
a release that has no others may not be allowed to make.
*/}}
{{- define "ringward.hasMemberLeases" -}}
{{- $enabled := toString (.Values.memberLeases).enabled -}}
{{- if not (include "ringward.hasOperator" .) -}}
false
{{- else if has $enabled (list "true" "false") -}}
{{ $enabled }}
{{- else -}}
{{- $isClusterWide := or (empty .Values.watchNamespaces) .Values.crd.install (eq (include "ringward.injects" .) "true") -}}
{{ and $isClusterWide (semverCompare ">=1.30.0-0" .Capabilities.KubeVersion.Version) }}
{{- end -}}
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

{{/* What all pods have in common. Takes the root, and the values of the pod's component. */}}
{{- define "ringward.podSettings" -}}
securityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
{{- with .root.Values.imagePullSecrets }}
{{ dict "imagePullSecrets" . | toYaml }}
{{- end }}
{{- range $field := list "nodeSelector" "tolerations" "priorityClassName" }}
{{- with index $.values $field }}
{{ dict $field . | toYaml }}
{{- end }}
{{- end }}
{{- end }}

{{/*
The next four templates take a component, which is the operator or the gateway: a dict of the root, its values, its
name and its selector.
*/}}
{{- define "ringward.metadata" -}}
name: {{ .name }}
namespace: {{ .root.Release.Namespace | quote }}
labels: {{- merge (dict) .selector (include "ringward.labels" .root | fromYaml) | toYaml | nindent 2 }}
{{- end }}

{{- define "ringward.podMetadata" -}}
labels: {{- merge (include "ringward.metadata" . | fromYaml).labels (.values.podLabels | default dict) | toYaml | nindent 2 }}
{{- with .values.podAnnotations }}
annotations: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{- define "ringward.spreading" -}}
affinity:
  {{- if .values.affinity }}
  {{- toYaml .values.affinity | nindent 2 }}
  {{- else }}
  podAntiAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - weight: 100
        podAffinityTerm:
          topologyKey: kubernetes.io/hostname
          labelSelector:
            matchLabels: {{- toYaml .selector | nindent 14 }}
  {{- end }}
{{- with .values.topologySpreadConstraints }}
topologySpreadConstraints: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{- define "ringward.disruptionBudget" -}}
{{- if and .values.podDisruptionBudget.enabled (or (kindIs "invalid" .values.replicas) (gt (int .values.replicas) 1)) }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "ringward.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- toYaml .selector | nindent 6 }}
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
