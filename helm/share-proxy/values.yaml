# docs/kubernetes.md explains each mode, and ci/ has a complete values file for each.

# sidecar:    your agent's container and ours in one pod
# kagent:     ours in the pod of kagent's controller
# standalone: replicas of ours in front of a Service
# embedded:   ours in a pod that another chart makes
mode: sidecar

# The name of our objects. By default, the release's, with "-share-proxy" unless it has that.
fullnameOverride: ""

image:
  # Required, unless this is a published chart. Build deploy/Dockerfile and push it.
  repository: ""
  # By default, the chart's appVersion.
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
  # Names of Secrets.
  pullSecrets: []

backend:
  # sidecar: the agent's container, as in a pod.
  container: {}
  # sidecar, embedded: the port that the agent listens on.
  port: 0
  # standalone: the backend's address.
  url: ""
  # standalone, embedded: the labels of the backend's pods.
  podLabels: {}
  # standalone: their namespace, if it is not the release's.
  namespace: ""
  # standalone: no NetworkPolicy can cover the backend, and you keep others from it by other means.
  # It then gets its own name in Host, unless config.upstreamHost is client.
  external: false
  # standalone, embedded: a2a, kagent (0.9 and 0.10) or kagent-v1 (1.x, experimental).
  # kagent: kagent-v1 for 1.x. Anything else stands for 0.9 or 0.10.
  kind: a2a

# The controller as kagent's chart makes it for a release named kagent.
kagent:
  # policy: admission policies add the sidecar to each of its pods. Recommended; needs Kubernetes 1.36.
  # patch:  a render of this chart is applied to its Deployment, and is lost when that is replaced.
  inject: patch
  # With patch, adds the policy that refuses a controller pod without the sidecar. With policy, that is always there.
  guard: false
  # With policy, how long an install or upgrade waits for the controller to restart. Keep it below Helm's --timeout.
  restartTimeoutSeconds: 240
  deployment: kagent-controller
  selector:
    app.kubernetes.io/name: kagent
    app.kubernetes.io/instance: kagent
    app.kubernetes.io/component: controller
  # The target port of kagent's Service, which we take over.
  port: 8083
  # Where the controller listens instead, on loopback. On 1.x, put it in kagent's config.server.bindAddress too.
  innerPort: 18083

# Give urlSecret, or url. No password goes in values.
database:
  urlSecret: {name: "", key: url}
  url: ""
  passwordSecret: {name: "", key: password}

# The flags of `share-proxy serve` in camelCase, with a list for a repeatable one: see docs/configuration.md.
config:
  # Required: header, trusted-jwt or jwt. See docs/identity.md.
  auth: ""

# Owners and grants, as under `agents` in the file of docs/agents.md.
agents: {}

# Sources of a projected volume (secret, configMap, serviceAccountToken), whose files appear in /etc/share-proxy.
files: []

# More variables for our container, such as SSL_CERT_FILE.
env: []

listen:
  # "[::]" on an IPv6 or dual-stack cluster.
  host: 0.0.0.0
  # Not used with mode kagent.
  port: 18080
  adminPort: 19090

service:
  port: 80
  # A second port for the same traffic, marked as HTTP/2, for a gateway or mesh that brings gRPC. With 0 there is none.
  grpcPort: 0
  annotations: {}

networkPolicy:
  enabled: true
  # Peers that may reach the proxy. Unless config.auth is jwt, each can claim to be anyone.
  # With mode kagent, kagent's namespace and those of config.agentNamespace are added.
  from: []
  # Peers that may reach the admin port, and the backend's own metrics ports in monitoringPorts.
  monitoringFrom: []
  monitoringPorts: []

# A Service in the release's namespace to which the Ingress or HTTPRoute leads instead of to us.
loginProxy:
  service: ""
  port: 4180

# Both route config.prefix (/share) alone.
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

# A second port, with a Service of its own, that serves only public links' pages and needs no login proxy.
# It needs config.allowGuests and config.guestUrl.
guests:
  enabled: false
  port: 18081
  # Peers that may reach it. By default, anyone.
  from: []
  service: {type: ClusterIP, port: 80, annotations: {}}
  # For the host of config.guestUrl.
  ingress: {enabled: false, className: "", tlsSecret: "", annotations: {}}

serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

# Alerts for a database that is down and a sidecar that is gone. Needs serviceMonitor.
prometheusRule:
  enabled: false
  labels: {}

# With config.auth jwt, `helm test` shares a session as the user whose bearer token is in this Secret.
test:
  tokenSecret: {name: "", key: token}

# No CPU limit: throttling us would slow every request to the backend.
resources:
  requests: {cpu: 50m, memory: 64Mi}
  limits: {memory: 1Gi}

# Our container's. On OpenShift, set runAsUser and runAsGroup to null.
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: {drop: [ALL]}
  seccompProfile: {type: RuntimeDefault}

# The most that bodies under inspection take on disk together.
spoolMiB: 1024

shutdown:
  # How long a pod serves on while it is taken out of its Service.
  delaySeconds: 5
  # How long requests may then run on.
  graceSeconds: 20

# The rest is for the modes that make a Deployment: sidecar and standalone.

# 0 stands for 1 with mode sidecar, and for 2 with mode standalone.
replicas: 0

# Made when there can be more than one replica.
disruptionBudget:
  enabled: true
  maxUnavailable: 1

# standalone only.
autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 6
  # Average use of a replica at which another is added.
  targetCpu: 500m

# annotations, labels, volumes, serviceAccountName, automountServiceAccountToken (false), securityContext,
# nodeSelector, tolerations, affinity, topologySpreadConstraints, priorityClassName
pod: {}
