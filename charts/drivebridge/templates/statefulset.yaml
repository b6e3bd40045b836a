{{- /* Not a Deployment: even with Recreate, that replaces a deleted pod while it is still ending. */}}
{{- $groups := include "drivebridge.groups" . | fromJson }}
{{- include "drivebridge.checkMoves" (dict "root" . "groups" $groups) }}
{{- range $group := $groups }}
{{- $context := dict "root" $ "group" $group "configMap" $group.configMap }}
{{- $serial := $group.serial }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $group.name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "drivebridge.labels" $ | nindent 4 }}
    drivebridge/group: {{ quote $group.id }}
spec:
  replicas: 1
  serviceName: {{ include "drivebridge.fullname" $ }}
  # With OrderedReady, a pod that never gets ready is not replaced by the upgrade that mends it.
  podManagementPolicy: Parallel
  updateStrategy:
    type: RollingUpdate
  selector:
    matchLabels:
      {{- include "drivebridge.selector" $ | nindent 6 }}
      drivebridge/group: {{ quote $group.id }}
  template:
    metadata:
      {{- $labels := merge (dict "drivebridge/group" $group.id) (include "drivebridge.selector" $ | fromYaml) $group.podLabels }}
      {{- range $label, $_ := $group.lines }}{{ $_ = set $labels $label "master" }}{{ end }}
      labels:
        {{- toYaml $labels | nindent 8 }}
      annotations:
        {{- merge (dict "kubectl.kubernetes.io/default-container" "bridge") $group.lines $group.podAnnotations | toYaml | nindent 8 }}
    spec:
      {{- include "drivebridge.pod" $context | nindent 6 }}
      # An exit takes up to 20 s and twice the longest command_timeout, which is 2 min at most.
      terminationGracePeriodSeconds: 270
      {{- $security := deepCopy $group.podSecurityContext }}
      {{- if or $serial.resources $serial.privileged }}
      {{- $_ := set $security "supplementalGroups" (append ($security.supplementalGroups | default list) (dig "groupId" 20 $serial) | uniq) }}
      {{- end }}
      securityContext:
        {{- toYaml $security | nindent 8 }}
      nodeSelector:
        {{- toYaml $group.nodeSelector | nindent 8 }}
      affinity:
        podAntiAffinity:
          {{- include "drivebridge.antiAffinity" $group | nindent 10 }}
        {{- with $group.nodeAffinity }}
        nodeAffinity:
          {{- toYaml . | nindent 10 }}
        {{- end }}
      {{- $tolerations := $group.tolerations }}
      {{- if hasKey $group.nodeSelector "kubernetes.io/hostname" }}
      {{- /* It can run nowhere else, so an eviction would only restart it when its node returns. */}}
      {{- range list "node.kubernetes.io/unreachable" "node.kubernetes.io/not-ready" }}
      {{- $tolerations = append $tolerations (dict "key" . "operator" "Exists" "effect" "NoExecute") }}
      {{- end }}
      {{- end }}
      {{- with $tolerations }}
      tolerations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      containers:
        - name: bridge
          {{- include "drivebridge.container" $context | nindent 10 }}
          args: [run, /etc/drivebridge/config.toml, --log-format, {{ $.Values.logFormat }}, --log-level, {{ $.Values.logLevel }}]
          ports:
            - {name: http, containerPort: {{ $.Values.ports.http }}}
            {{- if $group.config.opcua }}
            - {name: opcua, containerPort: {{ $.Values.ports.opcua }}}
            {{- end }}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 6
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
            # A process that answers no probe is unlikely to hear SIGTERM.
            terminationGracePeriodSeconds: 45
          {{- $resources := deepCopy $group.resources }}
          {{- with $serial.resources }}{{ $resources = mergeOverwrite $resources (dict "limits" .) }}{{ end }}
          resources:
            {{- toYaml $resources | nindent 12 }}
          securityContext:
            {{- if $serial.privileged }}
            privileged: true
            readOnlyRootFilesystem: true
            {{- else }}
            {{- include "drivebridge.restricted" . | nindent 12 }}
            {{- end }}
          volumeMounts:
            {{- include "drivebridge.mounts" $context | nindent 12 }}
            - {name: state, mountPath: /var/lib/drivebridge}
            {{- if $serial.privileged }}
            - {name: devices, mountPath: /host/dev}
            {{- end }}
        {{- if $.Values.demo }}
        - name: simulator
          {{- include "drivebridge.container" $context | nindent 10 }}
          args: [sim, /etc/drivebridge/config.toml]
          stdin: true
          resources:
            {{- toYaml $group.resources | nindent 12 }}
          securityContext:
            {{- include "drivebridge.restricted" . | nindent 12 }}
          volumeMounts:
            {{- include "drivebridge.mounts" $context | nindent 12 }}
        {{- end }}
      volumes:
        {{- include "drivebridge.volumes" $context | nindent 8 }}
        - name: state
          {{- if $group.persistence.enabled }}
          persistentVolumeClaim:
            claimName: {{ $group.persistence.existingClaim | default $group.name | quote }}
          {{- else }}
          emptyDir: {}
          {{- end }}
        {{- if $serial.privileged }}
        # The whole folder, so that an adapter is found again after it was unplugged.
        - name: devices
          hostPath: {path: /dev, type: Directory}
        {{- end }}
{{- end }}
