{{- with .Values.agents }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "share-proxy.metadata" $ | nindent 2 }}
data:
  agents.yaml: |
    {{- toYaml (dict "agents" .) | nindent 4 }}
{{- end }}
