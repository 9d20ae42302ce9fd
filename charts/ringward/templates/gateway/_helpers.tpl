{{- define "ringward.gatewayName" -}}
{{ include "ringward.name" . }}-gateway
{{- end }}

{{- define "ringward.gatewayLabels" -}}
{{ merge (dict "app.kubernetes.io/component" "gateway") (include "ringward.operatorLabels" . | fromYaml) | toYaml }}
{{- end }}

{{- define "ringward.gatewayPort" -}}
{{ .Values.gateway.service.port | default (empty .Values.gateway.tlsSecret | ternary 80 443) }}
{{- end }}

{{/* Each ring's reference for --ring. `copy` is true if the pod can mount its ConfigMap. */}}
{{- define "ringward.gatewayRings" -}}
{{- $rings := list }}
{{- range .Values.gateway.rings }}
{{- $reference := trimPrefix (print $.Release.Namespace "/") . }}
{{- $rings = append $rings (dict "reference" $reference "copy" (not (contains "/" $reference))) }}
{{- end }}
{{- uniq $rings | toYaml }}
{{- end }}

{{/* Refuses values with which the pods could not start, or that the API server would refuse less clearly. */}}
{{- define "ringward.checkGateway" -}}
{{- $values := .Values.gateway }}
{{- if not $values.rings }}
{{- fail "gateway.rings is empty; name the HashRings to serve, as in --set 'gateway.rings={cache}'" }}
{{- end }}
{{- $valueOf := dict
  "ring" "gateway.rings" "start-from" "gateway.rings"
  "listen" "bindAddress and gateway.service.port" "admin" "bindAddress"
  "drain-delay" "gateway.drain.delaySeconds" "drain-timeout" "gateway.drain.timeoutSeconds"
  "tls-cert" "gateway.tlsSecret" "tls-key" "gateway.tlsSecret"
  "log-format" "log.format" "log-level" "log.level" }}
{{- range $values.extraArgs }}
{{- $flag := regexFind "^--[^=]+" . }}
{{- with get $valueOf (trimPrefix "--" $flag) }}
{{- fail (printf "gateway.extraArgs has %s, which the chart sets; use %s instead" $flag .) }}
{{- end }}
{{- end }}
{{- $external := list "NodePort" "LoadBalancer" }}
{{- $balanced := list "LoadBalancer" }}
{{- range $field, $types := dict
  "nodePort" $external "externalTrafficPolicy" $external "loadBalancerClass" $balanced "loadBalancerSourceRanges" $balanced }}
{{- if and (get $values.service $field) (not (has $values.service.type $types)) }}
{{- fail (printf "gateway.service.%s needs gateway.service.type %s" $field (join " or " $types)) }}
{{- end }}
{{- end }}
{{- end }}
