{{/*
The values, checked and divided among the groups, as JSON by group. Each has its pod's settings, and:
  name       of its StatefulSet, Service and claim
  config     the sections of its config, and toml, their text
  lines      a label for each line that it is master of, with that line in words
  busOf      the bus of each such label
  configMap  a name that changes whenever the running pod must not take the new config
*/}}
{{- define "drivebridge.groups" -}}
{{- $values := deepCopy .Values }}
{{- if $values.demo }}
  {{- if or $values.buses $values.drives $values.groups }}
    {{- fail "demo: It brings its own buses and drives. Leave yours and the groups out, or set demo to false." }}
  {{- end }}
  {{- $values = mergeOverwrite (.Files.Get "files/demo.yaml" | fromYaml) $values }}
  {{- $_ := set $values.persistence "enabled" false }}
{{- end }}
{{- if not $values.drives }}
  {{- fail "drives: There is no drive. Add buses and drives, or try --set demo=true." }}
{{- end }}
{{- /* A drive's bus decides its group. */}}
{{- range $drive := $values.drives }}
  {{- $_ := set $drive "bus" ($drive.bus | default $values.defaults.bus | default "") }}
{{- end }}
{{- $groups := $values.groups | default (dict "main" (dict "buses" (keys $values.buses | sortAlpha))) }}
{{- include "drivebridge.checkBuses" (dict "values" $values "groups" $groups) }}

{{- $planned := dict }}
{{- $owners := dict }}
{{- range $id, $own := $groups }}
  {{- $shared := pick $values "defaults" "bridge" "opcua" "mqtt" "http" "service" "persistence" "resources" "env" "nodeSelector" "nodeAffinity" "tolerations" "priorityClassName" "podLabels" "podAnnotations" "podSecurityContext" }}
  {{- $group := mergeOverwrite (dict "serial" dict) (deepCopy $shared) (deepCopy $own) }}
  {{- $_ := set $group "id" $id }}
  {{- $_ = set $group "name" (printf "%s-%s" (include "drivebridge.fullname" $) $id) }}
  {{- $_ = set $group "nodeSelector" (merge (dict "kubernetes.io/os" "linux") $group.nodeSelector) }}
  {{- with $group.node }}{{ $_ = set $group.nodeSelector "kubernetes.io/hostname" . }}{{ end }}
  {{- if not (dig "bridge" "name" "" $own) }}
    {{- $site := $values.bridge.name | default ($.Release.Name | replace "." "-") }}
    {{- $_ = set $group.bridge "name" (eq $id "main" | ternary $site (printf "%s-%s" $site $id)) }}
  {{- end }}
  {{- $context := dict "root" $ "values" $values "group" $group "owners" $owners }}
  {{- include "drivebridge.lines" $context }}
  {{- include "drivebridge.config" $context }}
  {{- include "drivebridge.checkIdentity" $context }}
  {{- $fixed := list $group.lines $group.config.bridge $group.serial $group.env $values.ports $values.demo }}
  {{- if eq (toString $group.bridge.watch_config) "false" }}
    {{- $fixed = concat $fixed (compact (list $group.toml $values.profiles)) }}
  {{- end }}
  {{- with $values.profiles }}{{ $fixed = append $fixed (keys . | sortAlpha) }}{{ end }}
  {{- $_ = set $group "configMap" (printf "%s-%s" $group.name (toJson $fixed | sha256sum | trunc 10)) }}
  {{- $_ = set $planned $id $group }}
{{- end }}
{{- toJson $planned }}
{{- end }}

{{/* Sets the group's config and toml. */}}
{{- define "drivebridge.config" -}}
{{- $group := .group }}
{{- $config := dict "bridge" $group.bridge "http" $group.http "buses" dict "drives" dict }}
{{- $_ := set $config.bridge "state_dir" "/var/lib/drivebridge" }}
{{- if .values.profiles }}{{ $_ = set $config.bridge "profiles_dir" "/profiles" }}{{ end }}
{{- with .values.usersSecret }}
  {{- $_ = set $config.bridge "users_file" (printf "/secrets/%s/users.json" .) }}
{{- end }}
{{- $_ = set $config.http "listen" (printf "0.0.0.0:%d" (int .values.ports.http)) }}
{{- if $group.opcua.enabled }}
  {{- $_ = set $config "opcua" (omit $group.opcua "enabled") }}
  {{- $_ = set $config.opcua "listen" (printf "0.0.0.0:%d" (int .values.ports.opcua)) }}
{{- end }}
{{- with $group.mqtt }}{{ $_ = set $config "mqtt" . }}{{ end }}
{{- range $section := list "opcua" "mqtt" "http" }}
  {{- range $key, $value := get $config $section | default dict }}
    {{- if and (hasSuffix "password" $key) $value (not (kindIs "map" $value)) }}
      {{- fail (printf "%s.%s: It would be readable in a ConfigMap. List a Secret under secrets, and set %s_file to /secrets/<name>/<key>." $section $key $key) }}
    {{- end }}
  {{- end }}
{{- end }}
{{- range $name := $group.buses }}
  {{- $bus := deepCopy (get $.values.buses $name) }}
  {{- if and $group.serial.privileged (hasPrefix "/dev/" (toString $bus.port)) }}
    {{- $_ = set $bus "port" (printf "/host%s" $bus.port) }}
  {{- end }}
  {{- $_ = set $config.buses $name $bus }}
{{- end }}
{{- with $group.defaults }}
  {{- if kindIs "bool" .control }}{{ $_ = set . "control" "off" }}{{ end }}
  {{- $_ = set $config "defaults" (omit . "bus") }}
{{- end }}
{{- range $name, $drive := .values.drives }}
  {{- if has $drive.bus $group.buses }}
    {{- /* YAML reads a bare off as false. */}}
    {{- if kindIs "bool" $drive.control }}{{ $_ = set $drive "control" "off" }}{{ end }}
    {{- $_ = set $config.drives $name $drive }}
  {{- end }}
{{- end }}
{{- if not $config.drives }}
  {{- fail (printf "groups.%s: No drive is on its buses. Add one, or remove the group." $group.id) }}
{{- end }}
{{- $toml := include "drivebridge.toml" $config | trim }}
{{- with .values.files }}
  {{- /* The bridge watches only the config, so that must change when a file does. */}}
  {{- $sums := list }}
  {{- range . }}{{ $sums = append $sums (sha256sum .) }}{{ end }}
  {{- $toml = printf "# files: %s\n%s" (join "" $sums | sha256sum) $toml }}
{{- end }}
{{- $_ = set $group "config" $config }}
{{- $_ = set $group "toml" $toml }}
{{- end }}

{{- define "drivebridge.checkBuses" -}}
{{- $owners := dict }}
{{- range $id, $group := .groups }}
  {{- range $bus := $group.buses }}
    {{- if not (hasKey $.values.buses $bus) }}
      {{- fail (printf "groups.%s.buses: %q is not a bus. Use one of: %s." $id $bus (keys $.values.buses | sortAlpha | join ", ")) }}
    {{- else if hasKey $owners $bus }}
      {{- fail (printf "groups.%s.buses: %q is already in group %q. A line has one master, so keep it in one group." $id $bus (get $owners $bus)) }}
    {{- end }}
    {{- $_ := set $owners $bus $id }}
  {{- end }}
{{- end }}
{{- range $bus, $_ := .values.buses }}
  {{- if not (hasKey $owners $bus) }}
    {{- fail (printf "buses.%s: It is in no group, so nothing would serve it. Add it to a group's buses." $bus) }}
  {{- end }}
{{- end }}
{{- range $name, $drive := .values.drives }}
  {{- if not (hasKey $owners $drive.bus) }}
    {{- fail (printf "drives.%s.bus: %q is not a bus. Add it under buses." $name $drive.bus) }}
  {{- end }}
{{- end }}
{{- end }}

{{/* What two groups must not have in common. */}}
{{- define "drivebridge.checkIdentity" -}}
{{- $group := .group }}
{{- $config := $group.config }}
{{- $own := dict "bridge.name" $config.bridge.name "persistence.existingClaim" $group.persistence.existingClaim }}
{{- with $config.opcua }}
  {{- $_ := set $own "opcua.advertise" .advertise }}
  {{- $_ = set $own "service.nodePort" $group.service.nodePort }}
{{- end }}
{{- with $config.mqtt }}
  {{- if not .url }}{{ fail "mqtt.url: This key is needed. Set it, or leave mqtt out." }}{{ end }}
  {{- $_ := set $own "mqtt.client_id" (.client_id | default (printf "drivebridge-%s" $config.bridge.name)) }}
  {{- with .sparkplug }}
    {{- $_ = set $own "mqtt.sparkplug.node" (printf "%v/%v" .group (.node | default $config.bridge.name)) }}
  {{- end }}
{{- end }}
{{- range $key, $value := $own }}
  {{- if $value }}
    {{- $claim := printf "%s %s" $key (toJson $value) }}
    {{- with get $.owners $claim }}
      {{- fail (printf "groups.%s.%s: Group %q has %s too. Give each group its own." $group.id $key . (toJson $value)) }}
    {{- end }}
    {{- $_ := set $.owners $claim $group.id }}
  {{- end }}
{{- end }}
{{- end }}
