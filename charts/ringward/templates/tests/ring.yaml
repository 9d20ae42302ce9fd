{{- /*
`helm test`: the pod ends well only if the operator publishes a new ring, and lets a router watch it.
It brings its own sidecar, so that it also works where injection is off.
*/}}
{{- if include "ringward.hasOperator" . }}
{{- $name := printf "%s-test" (include "ringward.name" .) }}
{{- $namespaces := .Values.watchNamespaces | default (list .Release.Namespace) }}
{{- $namespace := has .Release.Namespace $namespaces | ternary .Release.Namespace (first $namespaces) }}
{{- $selector := merge (dict "app.kubernetes.io/component" "test") (include "ringward.operatorLabels" . | fromYaml) }}
{{- $metadata := dict
  "name" $name
  "namespace" $namespace
  "labels" (merge (dict) $selector (include "ringward.labels" . | fromYaml))
  "annotations" (dict "helm.sh/hook" "test" "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded") }}
{{- $sidecar := (.Files.Get "files/sidecar.yaml" | fromYaml).container -}}
apiVersion: v1
kind: Service
metadata: {{- toYaml $metadata | nindent 2 }}
spec:
  clusterIP: None
  selector: {{- toYaml $selector | nindent 4 }}
  ports:
    - {name: admin, port: 7401}
---
apiVersion: ringward.dev/v1
kind: HashRing
metadata: {{- toYaml $metadata | nindent 2 }}
spec:
  service: {name: {{ $name }}}
---
{{- /* Hooks of one weight are made one by one, and the pod must come last. It stays for `helm test --logs`. */}}
{{- $_ := set $metadata.annotations "helm.sh/hook-weight" "1" }}
{{- $_ := set $metadata.annotations "helm.sh/hook-delete-policy" "before-hook-creation" }}
apiVersion: v1
kind: Pod
metadata: {{- toYaml $metadata | nindent 2 }}
spec:
  restartPolicy: Never
  automountServiceAccountToken: true
  {{- include "ringward.podSettings" (dict "root" . "values" .Values) | nindent 2 }}
  initContainers:
    - name: ringward
      restartPolicy: Always
      {{- include "ringward.containerSettings" . | nindent 6 }}
      args: [router, --ring={{ $name }}, "--admin={{ .Values.bindAddress }}:7401", --threads=1]
      ports:
        - {name: ringward-admin, containerPort: 7401}
      startupProbe: {{- toYaml $sidecar.startupProbe | nindent 8 }}
      resources: {{- toYaml .Values.injection.resources | nindent 8 }}
  containers:
    - name: show
      {{- include "ringward.containerSettings" . | nindent 6 }}
      args: [show, --ring={{ $namespace }}/{{ $name }}]
      resources: {{- toYaml .Values.injection.resources | nindent 8 }}
{{- end }}
