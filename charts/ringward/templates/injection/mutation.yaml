{{- /* `ringward inject` makes the same change; a cluster test holds the two equal. */}}
{{- if eq (include "ringward.injects" .) "true" }}
{{- $name := include "ringward.qualifiedName" . }}
{{- $sidecar := .Files.Get "files/sidecar.yaml" | fromYaml }}
{{- $table := include "ringward.annotations" . | fromYaml }}
{{- $defaults := dict }}
{{- range $table.annotations }}{{ $_ := set $defaults .name .default }}{{ end }}
{{- $resources := merge (deepCopy (.Values.injection.resources | default dict)) (dict "requests" dict "limits" dict) }}
{{- $shared := dict "requests" (omit $resources.requests "cpu" "memory") "limits" (omit $resources.limits "cpu" "memory") }}
{{- $container := merge (dict "imagePullPolicy" .Values.image.pullPolicy "resources" $resources) $sidecar.container -}}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels: {{- include "ringward.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  reinvocationPolicy: Never
  matchConstraints:
    {{- include "ringward.namespaceMatch" . | nindent 4 }}
    {{- include "ringward.labelledPods" . | nindent 4 }}
  matchConditions:
    - name: has-no-sidecar-yet
      expression: |-
        !{{ include "ringward.celHasSidecar" "object.spec" | indent 8 | trim }}
    # Any other pod is left to the validating policy, which refuses it with the cause.
    - name: is-well-formed
      expression: |-
        object.metadata.labels["ringward.dev/inject"].matches({{ toJson $table.formats.ring.pattern }})
        && !(object.metadata.labels["ringward.dev/inject"] in {{ toJson $table.switches.words }})
        && object.spec.?os.?name.orValue("") != "windows"
        {{- range $table.annotations }}
        && object.metadata.?annotations[?"{{ .key }}"].optMap(value, value.matches({{ toJson .pattern }})).orValue(true)
        {{- end }}
  variables:
    - name: image
      expression: {{ include "ringward.image" . | toJson | squote }}
    - name: metadata
      expression: dyn(object.metadata)
    - name: spec
      expression: dyn(object.spec)
    - name: hasBudget
      expression: |-
        {{ include "ringward.celHasBudget" . }}
    - name: annotations
      expression: variables.metadata.?annotations.orValue({})
    - name: rings
      expression: |-
        {{- include "ringward.celRings" . | nindent 8 }}
    - name: isMember
      expression: |-
        "ringward.dev/app-port" in variables.annotations
    - name: ports
      expression: |-
        {{- include "ringward.celPorts" $table | nindent 8 }}
    - name: admin
      expression: |-
        string(variables.annotations[?"ringward.dev/admin"].orValue("{{ $defaults.admin }}"))
    # The kubelet reaches the admin port, so other pods reach the same wildcard address, in IPv4 or IPv6.
    - name: defaultListen
      expression: |-
        !variables.isMember ? "{{ $defaults.listen }}"
          : variables.admin.substring(0, variables.admin.lastIndexOf(":") + 1) + variables.ports[0]
    - name: graceSeconds
      expression: int(variables.spec.?terminationGracePeriodSeconds.orValue(30))
    - name: args
      expression: |-
        ["router"]
        + variables.rings.map(ring, "--ring=" + ring.join("/"))
        + variables.rings.map(ring, "--start-from=/var/run/ringward/" + ring.join("/") + ".json")
        {{- range $table.annotations }}
        {{- if eq .name "listen" }}
        + ["--listen=" + string(variables.annotations[?"{{ .key }}"].orValue(variables.defaultListen))]
        {{- else if .default }}
        + ["--{{ .name }}=" + string(variables.annotations[?"{{ .key }}"].orValue("{{ .default }}"))]
        {{- else if .flag }}
        + [?variables.annotations[?"{{ .key }}"].optMap(value, "--{{ .name }}=" + string(value))]
        {{- else if .switch }}
        + (variables.annotations[?"{{ .key }}"].orValue("") == "true" ? ["--{{ .name }}"] : [])
        {{- end }}
        {{- end }}
        + (!variables.isMember ? [] : [
          "--member=$(POD_NAME)", "--app=127.0.0.1:" + string(variables.annotations["ringward.dev/app-port"])])
        + (!variables.isMember || variables.graceSeconds >= {{ $sidecar.member.shortGraceSeconds }} ? [] : [
          "--drain-delay=" + string(variables.graceSeconds * 500) + "ms"])
    # A pod can mount only the ConfigMaps of its own namespace.
    - name: ringSources
      expression: |-
        variables.rings.filter(ring, ring.size() == 1).map(ring, {"configMap": {
          "name": dyn(ring[0] + "-ring"),
          "optional": dyn(true),
          "items": dyn([{"key": "ring.json", "path": ring[0] + ".json"}])
        }})
    - name: volumes
      expression: |-
        [
          dyn({{ include "ringward.cel" $sidecar.tokenVolume }}),
          dyn({"name": dyn("ringward-rings"), "projected": dyn({"sources": variables.ringSources})})
        ]
    - name: volumeNames
      expression: variables.spec.?volumes.orValue([]).map(volume, string(volume.name))
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: |-
          (has(object.spec.initContainers) ? [] : [JSONPatch{op: "add", path: "/spec/initContainers", value: []}])
          + (has(object.spec.volumes) ? [] : [JSONPatch{op: "add", path: "/spec/volumes", value: []}])
          + [
            JSONPatch{op: "add", path: "/spec/initContainers/0", value: {{ include "ringward.cel" $container }}},
            JSONPatch{op: "add", path: "/spec/initContainers/0/image", value: variables.image},
            JSONPatch{op: "add", path: "/spec/initContainers/0/args", value: variables.args},
            JSONPatch{op: "add", path: "/spec/initContainers/0/ports",
              value: [{"name": dyn("ringward-admin"), "containerPort": dyn(int(variables.ports[1]))}]}
          ]
          + (!variables.isMember ? [] : [
            JSONPatch{op: "add", path: "/spec/initContainers/0/env", value: {{ include "ringward.cel" $sidecar.member.env }}},
            JSONPatch{op: "add", path: "/spec/initContainers/0/ports/-",
              value: {"name": dyn("{{ $sidecar.member.portName }}"), "containerPort": dyn(int(variables.ports[0]))}}])
          {{- /* Those that are left from a sidecar that was deleted by hand must not come twice. */}}
          + variables.volumes.filter(volume, string(volume.name) in variables.volumeNames).map(volume,
            JSONPatch{op: "replace", path: "/spec/volumes/" + string(variables.volumeNames.indexOf(string(volume.name))), value: volume})
          + variables.volumes.filter(volume, !(string(volume.name) in variables.volumeNames)).map(volume,
            JSONPatch{op: "add", path: "/spec/volumes/0", value: volume})
          + (object.spec.?securityContext.?runAsUser.orValue(1) != 0 ? [] : [
            JSONPatch{op: "add", path: "/spec/initContainers/0/securityContext/runAsUser", value: {{ $sidecar.user }}}])
          {{- /* The app may have all of the pod's budget. A limit with no request would request as much. */}}
          + (!variables.hasBudget ? [] : [
            JSONPatch{op: "add", path: "/spec/initContainers/0/resources", value: {{ include "ringward.cel" $shared }}}])
          {{- range $resource := list "cpu" "memory" }}
          + (!variables.hasBudget || !("ringward.dev/{{ $resource }}-limit" in variables.annotations) ? [] : [
            JSONPatch{op: "add", path: "/spec/initContainers/0/resources/requests/{{ $resource }}", value: "0"}])
          {{- end }}
          {{- range $table.annotations }}
          {{- if .resource }}
          + (!("{{ .key }}" in variables.annotations) ? [] : [
            JSONPatch{op: "add", path: "/spec/initContainers/0/resources/{{ join "/" .resource }}", value: variables.annotations["{{ .key }}"]}])
          {{- end }}
          {{- end }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels: {{- include "ringward.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}
{{- end }}
