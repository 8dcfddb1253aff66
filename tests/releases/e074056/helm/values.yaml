mode: sidecar
fullnameOverride: ""
image:
  repository: ""
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
  pullSecrets: []
backend:
  container: {}
  port: 0
  url: ""
  podLabels: {}
  namespace: ""
  external: false
  kind: a2a
kagent:
  deployment: kagent-controller
  selector:
    app.kubernetes.io/name: kagent
    app.kubernetes.io/instance: kagent
    app.kubernetes.io/component: controller
  port: 8083
  innerPort: 18083
database:
  urlSecret: {name: "", key: url}
  url: ""
  passwordSecret: {name: "", key: password}
config:
  auth: ""
agents: {}
files: []
env: []
listen:
  host: 0.0.0.0
  port: 18080
  adminPort: 19090
service:
  port: 80
  annotations: {}
networkPolicy:
  enabled: true
  from: []
  monitoringFrom: []
  monitoringPorts: []
loginProxy:
  service: ""
  port: 4180
ingress:
  enabled: false
  host: ""
  className: ""
  tlsSecret: ""
  annotations: {}
httpRoute:
  enabled: false
  parentRefs: []
  hostnames: []
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
resources:
  requests: {cpu: 50m, memory: 64Mi}
  limits: {memory: 1Gi}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: {drop: [ALL]}
  seccompProfile: {type: RuntimeDefault}
spoolMiB: 1024
shutdown:
  delaySeconds: 5
  graceSeconds: 20
replicas: 0
disruptionBudget:
  enabled: true
  maxUnavailable: 1
autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 6
  targetCpu: 500m
pod: {}
