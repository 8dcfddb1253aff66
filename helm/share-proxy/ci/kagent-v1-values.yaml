# kagent 1.x (experimental) as it installs by default: no login. Everyone is admin@kagent.dev.
# First set config.server.bindAddress to 127.0.0.1:18083 in kagent's own values.
mode: kagent
backend:
  kind: kagent-v1
kagent:
  # Before Kubernetes 1.36: inject: patch, and guard: true.
  inject: policy
image:
  repository: registry.example/share-proxy
# Not kagent's bundled Postgres, which admits only kagent's own roles.
database:
  urlSecret: {name: share-proxy-database}
config:
  auth: header
  defaultUser: admin@kagent.dev
  # Keeps gRPC in agent cards.
  grpcUpstream: http://127.0.0.1:18083
networkPolicy:
  # Where agents' calls to the controller come from, if that is not kagent's namespace.
  from:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: example-substrate}
