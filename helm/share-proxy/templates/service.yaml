apiVersion: v1
kind: Service
metadata:
  {{- include "share-proxy.metadata" . | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  selector:
    {{- include "share-proxy.podLabels" . | nindent 4 }}
  ports:
    - name: http
      port: {{ int .Values.service.port }}
      targetPort: {{ include "share-proxy.port" . }}
      protocol: TCP
    {{- /* Apart from the first, since a gateway speaks one protocol to a port, and WebSockets need HTTP/1.1. */}}
    {{- with .Values.service.grpcPort }}
    - name: grpc
      port: {{ int . }}
      targetPort: {{ include "share-proxy.port" $ }}
      protocol: TCP
      appProtocol: kubernetes.io/h2c
    {{- end }}
    {{- if .Values.serviceMonitor.enabled }}
    - name: admin
      port: {{ int .Values.listen.adminPort }}
      targetPort: {{ int .Values.listen.adminPort }}
      protocol: TCP
    {{- end }}
