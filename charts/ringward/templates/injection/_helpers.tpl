{{/* "true" if the release installs the admission policies. */}}
{{- define "ringward.injects" -}}
{{- if not (include "ringward.hasOperator" .) -}}
false
{{- else if eq (toString .Values.injection.enabled) "auto" -}}
{{ .Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1/MutatingAdmissionPolicy" }}
{{- else -}}
{{ .Values.injection.enabled }}
{{- end -}}
{{- end }}

{{/* files/annotations.yaml with this release's defaults, and each annotation's key and whole pattern. */}}
{{- define "ringward.annotations" -}}
{{- $file := .Files.Get "files/annotations.yaml" | fromYaml }}
{{- range $file.formats }}
{{- $_ := set . "pattern" (printf "^(%s)$" .pattern) }}
{{- end }}
{{- range $file.annotations }}
{{- $_ := merge . (dict "key" (print "ringward.dev/" .name)) (index $file.formats .format) }}
{{- if eq .name "admin" }}{{ $_ := set . "default" (replace "0.0.0.0" $.Values.bindAddress .default) }}{{ end }}
{{- end }}
{{- toYaml $file }}
{{- end }}

{{/* Any value as a CEL literal. Kubernetes allows mixed types in a literal only when each is dyn. */}}
{{- define "ringward.cel" -}}
{{- if kindIs "map" . -}}
{ {{- range $index, $key := keys . | sortAlpha }}{{ if $index }}, {{ end }}{{ toJson $key }}: dyn({{ include "ringward.cel" (index $ $key) }}){{ end -}} }
{{- else if kindIs "slice" . -}}
[{{ range $index, $item := . }}{{ if $index }}, {{ end }}dyn({{ include "ringward.cel" $item }}){{ end }}]
{{- else -}}
{{ toJson . }}
{{- end -}}
{{- end }}

{{/* A CEL list of the rings that variables.metadata asks for, each as [NAME] or [NAMESPACE, NAME]. */}}
{{- define "ringward.celRings" -}}
([string(variables.metadata.labels["ringward.dev/inject"])]
  + ("ringward.dev/rings" in variables.annotations
    ? string(variables.annotations["ringward.dev/rings"]).split(",") : [])
).map(ring, ring.trim().split("/"))
{{- end }}

{{/* CEL: the ports of `listen` and `admin`, as text. Takes ringward.annotations. */}}
{{- define "ringward.celPorts" -}}
[
  {{- range .annotations }}
  {{- if has .name (list "listen" "admin") }}
  string(variables.annotations[?"{{ .key }}"].orValue("{{ .default }}")){{ if eq .name "listen" }},{{ end }}
  {{- end }}
  {{- end }}
].map(address, address.substring(address.lastIndexOf(":") + 1))
{{- end }}

{{/* CEL: whether variables.spec states requests or limits for the pod as a whole. */}}
{{- define "ringward.celHasBudget" -}}
variables.spec.?resources.?requests.orValue({}).size() + variables.spec.?resources.?limits.orValue({}).size() > 0
{{- end }}

{{/* CEL: whether this pod spec has a container named ringward. */}}
{{- define "ringward.celHasSidecar" -}}
({{ . }}.containers.exists(container, container.name == "ringward")
  || {{ . }}.?initContainers.orValue([]).exists(container, container.name == "ringward"))
{{- end }}

{{/* The policies state the API server's defaults, so that GitOps tools find stored what they applied. */}}
{{- define "ringward.namespaceMatch" -}}
matchPolicy: Equivalent
{{- with .Values.watchNamespaces }}
namespaceSelector:
  matchExpressions:
    - {key: kubernetes.io/metadata.name, operator: In, values: {{ toJson . }}}
{{- else }}
namespaceSelector: {}
{{- end -}}
{{- end }}

{{- define "ringward.labelledPods" -}}
objectSelector:
  matchExpressions:
    - {key: ringward.dev/inject, operator: Exists}
resourceRules:
  - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods], scope: "*"}
{{- end }}
