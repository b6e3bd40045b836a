{{/*
One master on a line. A pod has a label for each of its lines, and the scheduler places it only once
no other pod has that label, not even one that is ending. That holds where a StatefulSet alone
would not: for a bus that changes groups, a renamed group, a second replica and a second release.
*/}}

{{/* Sets the group's lines, and fails if another group has one of them. */}}
{{- define "drivebridge.lines" -}}
{{- $group := .group }}
{{- $lines := dict }}
{{- $busOf := dict }}
{{- range $name := $group.buses }}
  {{- $bus := get $.values.buses $name }}
  {{- $inRelease := printf "%s/%s/%s" $.root.Release.Namespace $.root.Release.Name $name }}
  {{- $_ := set $lines (include "drivebridge.lineLabel" (list "bus" $inRelease)) $name }}
  {{- $port := toString $bus.port | trim }}
  {{- $claim := "" }}
  {{- if or $bus.host (contains "://" $port) }}
    {{- $server := include "drivebridge.server" $bus }}
    {{- /* Each pod has its own loopback. */}}
    {{- if not (regexMatch `^(localhost|127\.[0-9.]+|::1):[0-9]+$` $server) }}
      {{- $claim = $server }}
      {{- $_ = set $lines (include "drivebridge.lineLabel" (list "server" $server)) $server }}
    {{- end }}
  {{- else if hasPrefix "/dev/" $port }}
    {{- if not (or $group.serial.resources $group.serial.privileged) }}
      {{- fail (printf "groups.%s.serial: Bus %q needs %s. Name a device plugin's resource in serial.resources, or set serial.privileged." $group.id $name $port) }}
    {{- end }}
    {{- $node := get $group.nodeSelector "kubernetes.io/hostname" }}
    {{- if not $node }}
      {{- fail (printf "groups.%s.node: This key is needed, since %s is another line on another node. Name the node that bus %q is wired to." $group.id $port $name) }}
    {{- end }}
    {{- $claim = printf "%s on %s" (clean $port) $node }}
    {{- $_ = set $lines (include "drivebridge.lineLabel" (list "port" $claim)) $claim }}
  {{- else }}
    {{- fail (printf "buses.%s: It leads nowhere. Give it a host, or a port such as /dev/ttyUSB0 or socket://host:4001." $name) }}
  {{- end }}
  {{- range $label, $_ := $lines }}
    {{- if not (hasKey $busOf $label) }}{{ $_ = set $busOf $label $name }}{{ end }}
  {{- end }}
  {{- if $claim }}
    {{- $owner := get $.owners $claim | default $group.id }}
    {{- if ne $owner $group.id }}
      {{- fail (printf "buses.%s: Group %q already has a bus at %s. A line has one master, so put both in one group." $name $owner $claim) }}
    {{- end }}
    {{- $_ = set $.owners $claim $group.id }}
  {{- end }}
{{- end }}
{{- $_ := set $group "lines" $lines }}
{{- $_ = set $group "busOf" $busOf }}
{{- end }}

{{/* Fails if an upgrade would part a line from the volume that has its locks and kept stops. */}}
{{- define "drivebridge.checkMoves" -}}
{{- $root := .root }}
{{- $running := list }}
{{- if $root.Release.IsUpgrade }}
  {{- $running = (lookup "apps/v1" "StatefulSet" $root.Release.Namespace "").items }}
{{- end }}
{{- range $old := $running }}
  {{- $labels := $old.spec.template.metadata.labels }}
  {{- $claim := "" }}
  {{- range $old.spec.template.spec.volumes }}
    {{- with .persistentVolumeClaim }}{{ $claim = .claimName }}{{ end }}
  {{- end }}
  {{- range $group := $.groups }}
    {{- $own := $group.persistence.existingClaim | default $group.name }}
    {{- range $label, $bus := $group.busOf }}
      {{- $moves := and $claim (ne $claim $own) (hasKey $labels $label) }}
      {{- $ours := eq (get $labels "app.kubernetes.io/instance") $root.Release.Name }}
      {{- if and $moves $ours (not (has $bus $root.Values.movedBuses)) }}
        {{- fail (printf "buses.%s: It would leave the volume %s, which has its drives' maintenance locks and kept stops. Check that none of them has locked or stop_pending set, and then name the bus in movedBuses for this upgrade." $bus $claim) }}
      {{- end }}
    {{- end }}
  {{- end }}
{{- end }}
{{- end }}

{{- define "drivebridge.lineLabel" -}}
{{- printf "drivebridge/%s-%s" (first .) (last . | sha256sum | trunc 16) }}
{{- end }}

{{/* A network bus's host:port, in one spelling. */}}
{{- define "drivebridge.server" -}}
{{- $address := toString .port | trim }}
{{- $usual := get (dict "ethernet-ip" 44818 "s7" 102) (toString .type) | default 502 }}
{{- if .host }}{{ $address = printf "%s:%v" (trim .host) (.port | default $usual) }}{{ end }}
{{- $address = regexReplaceAll `^[a-z0-9]+://|[\[\]\s]|/$` (lower $address) "" }}
{{- regexReplaceAll `\.?:0*([0-9]+)$` $address ":${1}" }}
{{- end }}

{{/* All nodes that can run the pod have the same kubernetes.io/os, so this spans the cluster. */}}
{{- define "drivebridge.antiAffinity" -}}
requiredDuringSchedulingIgnoredDuringExecution:
  {{- range $label, $_ := .lines }}
  - topologyKey: kubernetes.io/os
    namespaceSelector: {}
    labelSelector:
      matchExpressions:
        - {key: {{ $label }}, operator: Exists}
  {{- end }}
{{- end }}
