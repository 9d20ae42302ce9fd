{{- if (.Values.gateway).enabled }}
{{- include "ringward.checkGateway" . }}
{{- $values := .Values.gateway }}
{{- $name := include "ringward.gatewayName" . }}
{{- $selector := include "ringward.gatewayLabels" . | fromYaml }}
{{- $gateway := dict "root" . "values" $values "name" $name "selector" $selector }}
{{- $rings := include "ringward.gatewayRings" . | fromYamlArray }}
{{- $scheme := empty $values.tlsSecret | ternary "http" "https" -}}
# It needs no Role of its own: the operator lets the readers of each HashRing watch that ring.
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "ringward.metadata" $gateway | nindent 2 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "ringward.metadata" $gateway | nindent 2 }}
  {{- with $values.service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- omit $values.service "annotations" "port" "nodePort" | toYaml | nindent 2 }}
  selector: {{- toYaml $selector | nindent 4 }}
  ports:
    - name: {{ $scheme }}
      port: {{ include "ringward.gatewayPort" . }}
      targetPort: {{ $scheme }}
      protocol: TCP
      {{- with $values.service.nodePort }}
      nodePort: {{ . }}
      {{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "ringward.metadata" $gateway | nindent 2 }}
spec:
  {{- if not (kindIs "invalid" $values.replicas) }}
  replicas: {{ $values.replicas }}
  {{- end }}
  # An old pod stops only when a new one has all of its rings.
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels: {{- toYaml $selector | nindent 6 }}
  template:
    metadata: {{- include "ringward.podMetadata" $gateway | nindent 6 }}
    spec:
      serviceAccountName: {{ $name }}
      # Above --drain-delay and --drain-timeout together.
      terminationGracePeriodSeconds: {{ add $values.drain.delaySeconds $values.drain.timeoutSeconds 5 }}
      {{- include "ringward.podSettings" $gateway | nindent 6 }}
      {{- include "ringward.spreading" $gateway | nindent 6 }}
      containers:
        {{- /* Under this name, a pod that gets the label ringward.dev/inject gets no second router. */}}
        - name: ringward
          {{- include "ringward.containerSettings" . | nindent 10 }}
          args:
            - router
            {{- range $rings }}
            - --ring={{ .reference }}
            - --start-from=/var/run/ringward/{{ .reference }}.json
            {{- end }}
            - --listen={{ .Values.bindAddress }}:7400
            - --admin={{ .Values.bindAddress }}:7401
            - --drain-delay={{ $values.drain.delaySeconds }}s
            - --drain-timeout={{ $values.drain.timeoutSeconds }}s
            - --log-format={{ .Values.log.format }}
            - --log-level={{ .Values.log.level }}
            {{- if $values.tlsSecret }}
            - --tls-cert=/etc/ringward/tls/tls.crt
            - --tls-key=/etc/ringward/tls/tls.key
            {{- end }}
            {{- range $values.extraArgs }}
            - {{ toJson . }}
            {{- end }}
          ports:
            - {name: {{ $scheme }}, containerPort: 7400, protocol: TCP}
            - {name: admin, containerPort: 7401, protocol: TCP}
          {{- /* No startup probe: a restart would not bring a missing ring any sooner. */}}
          readinessProbe:
            httpGet: {path: /readyz, port: admin, scheme: HTTP}
            periodSeconds: 2
            timeoutSeconds: 3
            successThreshold: 1
            failureThreshold: 5
          livenessProbe:
            httpGet: {path: /livez, port: admin, scheme: HTTP}
            periodSeconds: 10
            timeoutSeconds: 5
            successThreshold: 1
            failureThreshold: 6
          resources: {{- toYaml ($values.resources | default dict) | nindent 12 }}
          volumeMounts:
            - {name: rings, mountPath: /var/run/ringward, readOnly: true}
            {{- if $values.tlsSecret }}
            - {name: tls, mountPath: /etc/ringward/tls, readOnly: true}
            {{- end }}
            {{- with $values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          terminationMessagePath: /dev/termination-log
          terminationMessagePolicy: File
      volumes:
        # Copies of this namespace's rings, for a router that restarts while the API server is down.
        - name: rings
          projected:
            defaultMode: 420
            sources:
              {{- range $rings }}
              {{- if .copy }}
              - configMap:
                  name: {{ .reference }}-ring
                  optional: true
                  items: [{key: ring.json, path: {{ .reference }}.json}]
              {{- end }}
              {{- end }}
        {{- with $values.tlsSecret }}
        - name: tls
          secret: {secretName: {{ quote . }}, defaultMode: 420}
        {{- end }}
        {{- with $values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
{{- include "ringward.disruptionBudget" $gateway }}
{{- else if not (include "ringward.hasOperator" .) }}
{{- fail "operator.enabled and gateway.enabled are both false, so the release would run nothing; turn one on" }}
{{- end }}
