{{- /* Not in crds/, which Helm never upgrades. Kept, since deleting it would delete every HashRing. */}}
{{- if and .Values.crd.install (include "ringward.hasOperator" .) }}
{{- $crd := .Files.Get "files/crd.yaml" | fromYaml }}
{{- $_ := set $crd.metadata "labels" (include "ringward.labels" . | fromYaml) }}
{{- $_ := set $crd.metadata "annotations" (dict "helm.sh/resource-policy" "keep") }}
{{ toYaml $crd }}
{{- end }}
