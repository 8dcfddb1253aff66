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
networkPolicy:
  from:
    - podSelector:
        matchLabels: {app.kubernetes.io/name: login-proxy}
