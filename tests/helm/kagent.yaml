# The shape of the controller that kagent's chart makes, in 0.9 and 0.10 alike.
apiVersion: apps/v1
kind: Deployment
metadata: {name: kagent-controller, namespace: kagent}
spec:
  replicas: 1
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: kagent
      app.kubernetes.io/instance: kagent
      app.kubernetes.io/component: controller
  template:
    metadata:
      annotations: {checksum/configmap: one}
      labels: *labels
    spec:
      containers:
        - name: controller
          image: registry.example/controller:1
          env:
            - {name: AUTH_MODE, value: unsecure}
          ports:
            - {name: http, containerPort: 8083, protocol: TCP}
          readinessProbe:
            httpGet: {path: /health, port: http}
---
apiVersion: v1
kind: Service
metadata: {name: kagent-controller, namespace: kagent}
spec:
  ports:
    - {name: controller, port: 8083, targetPort: 8083, protocol: TCP}
  selector:
    app.kubernetes.io/name: kagent
    app.kubernetes.io/instance: kagent
    app.kubernetes.io/component: controller
