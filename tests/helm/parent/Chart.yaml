apiVersion: v2
name: my-agent
description: A chart that puts share-proxy in its own pod
version: 1.0.0
dependencies:
  - name: share-proxy
    version: ">=0.1.0"
    repository: file://../../../helm/share-proxy
