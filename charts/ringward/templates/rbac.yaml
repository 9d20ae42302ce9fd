{{- define "ringward.operatorRules" -}}
- apiGroups: [ringward.dev]
  resources: [hashrings]
  verbs: [get, list, watch]
- apiGroups: [ringward.dev]
  resources: [hashrings/status]
  verbs: [patch]
- apiGroups: [""]
  resources: [services, pods]
  verbs: [list, watch]
- apiGroups: [discovery.k8s.io]
  resources: [endpointslices]
  verbs: [list, watch]
- apiGroups: [apps]
  resources: [statefulsets]
  verbs: [list, watch]
- apiGroups: [""]
  resources: [configmaps]
  verbs: [get, list, watch, create, update, delete]
- apiGroups: [rbac.authorization.k8s.io]
  resources: [roles, rolebindings]
  verbs: [get, list, watch, create, update, delete]
- apiGroups: [""]
  resources: [events]
  verbs: [create]
{{- end }}

{{- define "ringward.leaseRules" -}}
# RBAC cannot limit create to a name.
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [{{ include "ringward.name" . }}]
  verbs: [get, update]
{{- end }}

{{- /* A role with these rules, bound to the operator. With no namespace it is cluster-wide. */}}
{{- define "ringward.grant" }}
{{- $kind := ternary "ClusterRole" "Role" (empty .namespace) }}
{{- $metadata := dict "name" .name "labels" (include "ringward.labels" .root | fromYaml) }}
{{- if .namespace }}{{ $_ := set $metadata "namespace" .namespace }}{{ end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata: {{- toYaml $metadata | nindent 2 }}
rules: {{- include .rules .root | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata: {{- toYaml $metadata | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ .name }}}
subjects:
  - kind: ServiceAccount
    name: {{ include "ringward.name" .root }}
    namespace: {{ .root.Release.Namespace | quote }}
{{- end }}

{{- if include "ringward.hasOperator" . }}
{{- $name := include "ringward.name" . }}
{{- $qualified := include "ringward.qualifiedName" . -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "ringward.labels" . | nindent 4 }}
{{- include "ringward.grant" (dict "root" . "name" (print $name "-lease") "namespace" .Release.Namespace "rules" "ringward.leaseRules") }}
{{- range .Values.watchNamespaces | default (list "") }}
{{- include "ringward.grant" (dict "root" $ "name" $qualified "namespace" . "rules" "ringward.operatorRules") }}
{{- end }}
{{- if .Values.crd.install }}
{{- range $role, $verbs := dict "view" "get, list, watch" "edit" "create, update, patch, delete, deletecollection" }}
---
# Extends the built-in role {{ $role }}, and those that include it, to HashRings.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $qualified }}-{{ $role }}
  labels:
    {{- include "ringward.labels" $ | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-{{ $role }}: "true"
rules:
  - apiGroups: [ringward.dev]
    resources: [hashrings]
    verbs: [{{ $verbs }}]
{{- end }}
{{- end }}
{{- end }}
