{{- /*
Our fields of kagent's Deployment, for server-side apply. It changes nothing that kagent's chart sets, which is why
`helm upgrade` of kagent leaves it alone: the controller moves to loopback, and we listen where its Service points.
*/}}
{{- if eq (include "share-proxy.inject" .) "patch" }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ quote .Values.kagent.deployment }}
  namespace: {{ quote .Release.Namespace }}
spec:
  {{- /* Repeated so that the cluster refuses a wrong one, with which the NetworkPolicy would cover nothing. */}}
  selector:
    matchLabels:
      {{- include "share-proxy.podLabels" . | nindent 6 }}
  template:
    metadata:
      annotations:
        {{- include "share-proxy.podAnnotations" . | nindent 8 }}
    spec:
      {{- with include "share-proxy.pullSecrets" . }}
      {{- nindent 6 . }}
      {{- end }}
      initContainers:
        {{- include "share-proxy.container" . | nindent 8 }}
      containers:
        - name: controller
          {{- if not (include "share-proxy.isKagentV1" .) }}
          env:
            - name: HTTP_SERVER_ADDRESS
              value: "127.0.0.1:{{ include "share-proxy.backendPort" . }}"
          {{- end }}
      volumes:
        {{- include "share-proxy.volumes" . | nindent 8 }}
{{- end }}
