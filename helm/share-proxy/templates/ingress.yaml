{{- if .Values.ingress.enabled }}
{{- $front := include "share-proxy.front" . | fromYaml }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "share-proxy.metadata" . | nindent 2 }}
  {{- with .Values.ingress.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .Values.ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .Values.ingress.tlsSecret }}
  tls:
    - hosts: [{{ quote $.Values.ingress.host }}]
      secretName: {{ quote . }}
  {{- end }}
  rules:
    - host: {{ quote .Values.ingress.host }}
      http:
        paths:
          - path: {{ include "share-proxy.prefix" . }}
            pathType: Prefix
            backend:
              service:
                name: {{ quote $front.name }}
                port: {number: {{ int $front.port }}}
{{- end }}
