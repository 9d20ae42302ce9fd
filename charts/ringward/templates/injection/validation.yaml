{{- /* Workloads are checked as well as pods, so that a mistake shows at `kubectl apply` and not in an Event. */}}
{{- if eq (include "ringward.injects" .) "true" }}
{{- $table := include "ringward.annotations" . | fromYaml }}
{{- $keys := list }}
{{- $names := list }}
{{- range $table.annotations }}
{{- $keys = append $keys .key }}
{{- $names = append $names .name }}
{{- end }}
{{- $template := "(has(dyn(object).spec.jobTemplate) ? dyn(object).spec.jobTemplate : dyn(object)).spec.template" }}
{{- range $subject := list "pods" "workloads" }}
{{- $name := printf "%s-%s" (include "ringward.qualifiedName" $) $subject }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels: {{- include "ringward.labels" $ | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    {{- include "ringward.namespaceMatch" $ | nindent 4 }}
  {{- if eq $subject "pods" }}
    {{- include "ringward.labelledPods" $ | nindent 4 }}
  {{- else }}
    objectSelector: {}
    resourceRules:
      - {apiGroups: [apps], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [deployments, statefulsets, daemonsets], scope: "*"}
      - {apiGroups: [batch], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [cronjobs], scope: "*"}
      - {apiGroups: [batch], apiVersions: [v1], operations: [CREATE], resources: [jobs], scope: "*"}
      - {apiGroups: [apps], apiVersions: [v1], operations: [CREATE], resources: [replicasets], scope: "*"}
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [replicationcontrollers], scope: "*"}
  matchConditions:
    - name: is-labelled
      expression: |-
        "ringward.dev/inject" in {{ $template }}.?metadata.?labels.orValue({})
    - name: is-not-being-deleted
      expression: "!has(object.metadata.deletionTimestamp)"
  {{- end }}
  variables:
    - name: metadata
      expression: |-
        {{ eq $subject "pods" | ternary "dyn(object)" $template }}.metadata
    - name: spec
      expression: |-
        {{ eq $subject "pods" | ternary "dyn(object)" $template }}.spec
    - name: hasSidecar
      expression: |-
        {{- include "ringward.celHasSidecar" "variables.spec" | nindent 8 }}
    - name: hasBudget
      expression: |-
        {{ include "ringward.celHasBudget" $ }}
    - name: annotations
      expression: variables.metadata.?annotations.orValue({})
    - name: unknown
      expression: |-
        variables.annotations.filter(key, key.startsWith("ringward.dev/") && !(key in {{ toJson $keys }}))
    - name: ringNames
      expression: |-
        {{- include "ringward.celRings" $ | nindent 8 }}.map(ring, ring[ring.size() - 1])
    - name: ports
      expression: |-
        {{- include "ringward.celPorts" $table | nindent 8 }}
    - name: appPort
      expression: string(variables.annotations[?"ringward.dev/app-port"].orValue(""))
    - name: listen
      expression: string(variables.annotations[?"ringward.dev/listen"].orValue(""))
  validations:
    - expression: |-
        !(string(variables.metadata.labels["ringward.dev/inject"]).lowerAscii() in {{ toJson $table.switches.words }})
        || variables.hasSidecar
      messageExpression: |-
        "the label ringward.dev/inject is " + strings.quote(variables.metadata.labels["ringward.dev/inject"]) + "; {{ $table.switches.advice }}"
    - expression: |-
        variables.metadata.labels["ringward.dev/inject"].matches({{ toJson $table.formats.ring.pattern }})
      messageExpression: |-
        "the label ringward.dev/inject is " + strings.quote(variables.metadata.labels["ringward.dev/inject"]) + "; it must be {{ $table.formats.ring.expected }}"
    - expression: variables.unknown.size() == 0
      messageExpression: |-
        "the annotation " + string(variables.unknown[0]) + " is unknown; those under ringward.dev/ are {{ join ", " $names }}"
    {{- range $table.annotations }}
    - expression: |-
        variables.annotations[?"{{ .key }}"].optMap(value, value.matches({{ toJson .pattern }})).orValue(true)
      messageExpression: |-
        "the annotation {{ .key }} is " + strings.quote(variables.annotations["{{ .key }}"]) + "; it must be {{ .expected }}"
    {{- end }}
    {{- range $resource := list "cpu" "memory" }}
    {{- $resources := $.Values.injection.resources | default dict }}
    {{- $effective := dict }}
    {{- range $bound := list "request" "limit" }}
    {{- $default := get (get $resources (print $bound "s") | default dict) $resource | default "" | toString }}
    {{- $_ := set $effective $bound (printf "string(variables.annotations[?\"ringward.dev/%s-%s\"].orValue(variables.hasBudget ? \"\" : %q))" $resource $bound $default) }}
    {{- end }}
    - expression: |-
        !isQuantity({{ $effective.request }}) ||
        !isQuantity({{ $effective.limit }}) ||
        !quantity({{ $effective.request }})
          .isGreaterThan(quantity({{ $effective.limit }}))
      messageExpression: |-
        "the sidecar's {{ $resource }} request, " + {{ $effective.request }} +
        ", is above its limit, " + {{ $effective.limit }} +
        "; lower ringward.dev/{{ $resource }}-request or raise ringward.dev/{{ $resource }}-limit"
    {{- end }}
    - expression: variables.ringNames.all(name, variables.ringNames.exists_one(other, other == name))
      message: the annotation ringward.dev/rings repeats a ring's name; each ring of a pod needs a name of its own
    - expression: variables.ports[0] != variables.ports[1]
      message: ringward.dev/listen and ringward.dev/admin have the same port; change one of these annotations
    {{- range $index, $name := list "listen" "admin" }}
    - expression: variables.appPort != variables.ports[{{ $index }}]
      messageExpression: |-
        "the annotation ringward.dev/app-port is " + variables.appPort + ", which is the sidecar's {{ $name }} port; " +
        "give the port that the app itself listens on, or move the sidecar with ringward.dev/{{ $name }}"
    {{- end }}
    - expression: |-
        variables.appPort == "" || !(variables.listen.startsWith("127.") || variables.listen.startsWith("[::1]"))
      messageExpression: |-
        "the annotation ringward.dev/listen is " + strings.quote(variables.listen) + ", which no other pod can reach; " +
        "beside ringward.dev/app-port, remove it or give a wildcard address such as 0.0.0.0:7400"
    # Such a sidecar stays as it is, and a Service that was switched to it would reach nothing.
    - expression: |-
        variables.appPort == ""
        || !variables.spec.?volumes.orValue([]).exists(volume, volume.name == "ringward-rings")
        || variables.spec.?initContainers.orValue([]).all(container, container.name != "ringward"
          || container.?args.orValue([]).exists(arg, arg.startsWith("--app")))
      message: the container ringward was injected without the annotation ringward.dev/app-port; run `ringward inject --update` on the manifest
    {{- if eq $subject "workloads" }}
    - expression: |-
        variables.appPort != "" || !("ringward.dev/app-port" in dyn(object).metadata.?annotations.orValue({}))
      message: the annotation ringward.dev/app-port has no effect on the workload itself; move it to the pod template, beside the label ringward.dev/inject
    {{- end }}
    - expression: variables.spec.?os.?name.orValue("") != "windows" || variables.hasSidecar
      message: the sidecar runs only on Linux; remove the label ringward.dev/inject from this Windows pod
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels: {{- include "ringward.labels" $ | nindent 4 }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
{{- end }}
{{- end }}
