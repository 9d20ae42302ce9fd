{{- define "ringward.memberLeaseRules" -}}
- apiGroups: [""]
  resources: [pods]
  verbs: [get]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [get, list, watch, create, update, delete]
{{- end }}

{{- if and (include "ringward.hasOperator" .) (eq (include "ringward.hasMemberLeases" .) "true") }}
{{- $name := print (include "ringward.qualifiedName" .) "-members" }}
{{- range .Values.watchNamespaces | default (list "") }}
{{- include "ringward.grant" (dict "root" $ "name" $name "namespace" . "rules" "ringward.memberLeaseRules") }}
{{- end }}
{{- end }}

{{- /* RBAC cannot limit a right to names of one form, so these policies do. */}}
{{- if and (eq (include "ringward.hasMemberLeases" .) "true") (semverCompare ">=1.30.0-0" .Capabilities.KubeVersion.Version) }}
{{- $name := include "ringward.qualifiedName" . }}
{{- $isMemberLease := "matches('^ringward-[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$')" }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}-operator
  labels: {{- include "ringward.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    {{- include "ringward.namespaceMatch" . | nindent 4 }}
    objectSelector: {}
    resourceRules:
      - {apiGroups: [coordination.k8s.io], apiVersions: [v1], operations: [CREATE, UPDATE, DELETE], resources: [leases], scope: "*"}
      - {apiGroups: [rbac.authorization.k8s.io], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [roles, rolebindings], scope: "*"}
  matchConditions:
    - name: is-the-operator
      expression: request.userInfo.username == "system:serviceaccount:{{ .Release.Namespace }}:{{ include "ringward.name" . }}"
  variables:
    - name: subject
      expression: "dyn(object != null ? object : oldObject)"
  validations:
    - expression: |-
        request.resource.resource != "leases" || variables.subject.metadata.name.{{ $isMemberLease }}
          || request.namespace == {{ toJson .Release.Namespace }} && variables.subject.metadata.name == {{ include "ringward.name" . | toJson }}
      message: the Ringward operator may write only its own Lease, and those named ringward- and a pod's UID
    {{- /* Otherwise it could pass its right on to an account that this policy does not cover. */}}
    - expression: |-
        request.resource.resource != "roles" || !has(variables.subject.rules) || variables.subject.rules == null
          || variables.subject.rules.all(rule, !has(rule.resources) || !("leases" in rule.resources)
            || has(rule.resourceNames) && size(rule.resourceNames) > 0
              && rule.resourceNames.all(name, name.{{ $isMemberLease }}))
      message: the Ringward operator may grant only Leases that are named ringward- and a pod's UID
    - expression: |-
        request.resource.resource != "rolebindings"
          || variables.subject.roleRef.kind == "Role" && variables.subject.roleRef.name.matches('-ring-(reader|member)$')
      message: the Ringward operator may bind only the Roles NAME-ring-reader and NAME-ring-member
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}-member-leases
  labels: {{- include "ringward.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    {{- include "ringward.namespaceMatch" . | nindent 4 }}
    objectSelector:
      matchExpressions:
        - {key: ringward.dev/ring, operator: Exists}
    resourceRules:
      - {apiGroups: [coordination.k8s.io], apiVersions: [v1], operations: [UPDATE], resources: [leases], scope: "*"}
  validations:
    {{- /* A member could otherwise make another ring wait for it. */}}
    - expression: |-
        !oldObject.metadata.?labels[?"ringward.dev/ring"].hasValue()
          || object.metadata.?labels[?"ringward.dev/ring"] == oldObject.metadata.?labels[?"ringward.dev/ring"]
      message: the label ringward.dev/ring of a member's Lease cannot be changed
{{- range list "operator" "member-leases" }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}-{{ . }}
  labels: {{- include "ringward.labels" $ | nindent 4 }}
spec:
  policyName: {{ $name }}-{{ . }}
  validationActions: [Deny]
{{- end }}
{{- end }}
