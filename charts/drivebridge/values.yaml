# README.md explains each key.

image:
  repository: ""  # required: where you pushed the image that the Dockerfile builds
  tag: ""         # the chart's appVersion
  digest: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Simulated drives, in place of buses, drives and groups.
demo: false

# The sections of the bridge's config, with the same keys. Text stays text: for a variable of the
# environment, write {fromEnv: NAME}.
bridge: {}
opcua:
  enabled: true
mqtt: {}  # off until it has a url
http: {}
buses: {}
defaults: {}
drives: {}

# One pod for each group. With none, one pod named "main" has every bus.
groups: {}
#  hall-a:
#    buses: [line1]
#    node: edge-1
#    serial:
#      resources: {example.com/rs485: 1}

# Buses that this upgrade may move to another volume, which lacks their locks and kept stops.
movedBuses: []

# Files to put beside the config, such as GSD files, by name.
files: {}
# Your own drive profiles: the text of each, by the name of its family.
profiles: {}
# Existing Secrets, each mounted at /secrets/<name>/.
secrets: []
# An existing Secret with the key users.json.
usersSecret: ""

logFormat: json
logLevel: info
ports:
  opcua: 4840
  http: 8080

# Run `drivebridge check` in a Job before an install or upgrade changes anything.
check:
  enabled: true
  deadlineSeconds: 240
  resources:
    requests:
      cpu: 10m
      memory: 96Mi

# A group may set any key from here to podSecurityContext for itself.
service:  # for OPC UA
  type: ClusterIP
  port: 4840
  annotations: {}
persistence:
  enabled: true
  size: 1Gi
  accessMode: ReadWriteOnce
resources:  # no CPU limit: throttling delays polls and stops
  requests:
    cpu: 300m
    memory: 256Mi
env: []
nodeSelector: {}
nodeAffinity: {}
tolerations: []
priorityClassName: ""
podLabels: {}
podAnnotations: {}
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch  # or each start would open the private key to the group
  seccompProfile:
    type: RuntimeDefault

networkPolicy:
  enabled: false
  opcuaFrom: []  # peers; with none, nobody gets in
  httpFrom: []
  egress: []     # rules; with none, egress is not limited
serviceMonitor:
  enabled: false
  interval: 15s
  labels: {}
alerts:
  enabled: false
  labels: {}
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"

fullnameOverride: ""
