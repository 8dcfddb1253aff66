controller:
  service:
    ports: {targetPort: 8083}
config: {}
