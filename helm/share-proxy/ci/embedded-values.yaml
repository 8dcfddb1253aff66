# What a chart that depends on this one puts under `share-proxy:` in its values.
mode: embedded
image:
  repository: registry.example/share-proxy
backend:
  port: 9999
  podLabels: {app.kubernetes.io/name: my-agent}
database:
  urlSecret: {name: share-proxy-database}
config:
  auth: header
  otherRoutes: closed
networkPolicy:
  from:
    - podSelector:
        matchLabels: {app.kubernetes.io/name: login-proxy}
