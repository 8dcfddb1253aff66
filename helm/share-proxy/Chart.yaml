apiVersion: v2
name: share-proxy
description: Share links for kagent and any A2A agent, enforced by a sidecar
type: application
version: 0.1.0
appVersion: 0.1.0
# Native sidecars, and the sleep action of preStop.
kubeVersion: ">=1.30.0-0"
