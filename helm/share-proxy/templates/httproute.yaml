{{- if .Values.httpRoute.enabled }}
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  {{- include "share-proxy.metadata" . | nindent 2 }}
spec:
  parentRefs:
    {{- toYaml .Values.httpRoute.parentRefs | nindent 4 }}
  {{- with .Values.httpRoute.hostnames }}
  hostnames:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  rules:
    - matches:
        - path: {type: PathPrefix, value: {{ include "share-proxy.prefix" . }}}
      backendRefs:
        - {{ include "share-proxy.front" . | fromYaml | toJson }}
      {{- /* No limit: a page's stream stays open. */}}
      timeouts: {request: 0s}
{{- end }}
