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
    {{- if .Values.serviceMonitor.enabled }}
    - name: admin
      port: {{ int .Values.listen.adminPort }}
      targetPort: {{ int .Values.listen.adminPort }}
      protocol: TCP
    {{- end }}
