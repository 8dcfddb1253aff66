{{- $port := int .Values.controller.service.ports.targetPort }}
{{- $config := mergeOverwrite (dict "server" (dict "bindAddress" (printf ":%d" $port))) .Values.config | toJson }}
apiVersion: v1
kind: ConfigMap
metadata: {name: kagent-controller}
data:
  controller.yaml: {{ quote $config }}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: kagent-controller}
spec:
  replicas: 1
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: kagent
      app.kubernetes.io/instance: kagent
      app.kubernetes.io/component: controller
  template:
    metadata:
      labels: *labels
      annotations: {checksum/config: {{ sha256sum $config | quote }}}
    spec:
      volumes:
        - {name: config, configMap: {name: kagent-controller}}
      containers:
        - name: controller
          image: registry.example/controller:1
          args: [--config=/etc/kagent/controller.yaml]
          volumeMounts:
            - {name: config, mountPath: /etc/kagent}
          ports:
            - {name: http, containerPort: {{ $port }}, protocol: TCP}
          readinessProbe:
            httpGet: {path: /health, port: http}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
