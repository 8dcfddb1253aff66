mode: standalone
image:
  repository: registry.example/share-proxy
backend:
  url: http://my-agent:9999
  podLabels: {app.kubernetes.io/name: my-agent}
database:
  urlSecret: {name: share-proxy-database}
config:
  auth: jwt
  jwtIssuer: https://login.example/realms/main
  jwtAudience: [my-agent]
  allowGuests: true
  trustedProxy: [10.42.0.0/16]
  upstreamTokenFile: /etc/share-proxy/token
files:
  - secret: {name: my-agent-token, items: [{key: token, path: token}]}
autoscaling:
  enabled: true
httpRoute:
  enabled: true
  parentRefs: [{name: public, namespace: gateways}]
  hostnames: [agent.example]
networkPolicy:
  monitoringFrom:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
serviceMonitor:
  enabled: true
