{{- $several := or .Values.autoscaling.enabled (gt (include "share-proxy.replicas" . | int) 1) }}
{{- if and .Values.disruptionBudget.enabled $several }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "share-proxy.metadata" . | nindent 2 }}
spec:
  maxUnavailable: {{ toJson .Values.disruptionBudget.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "share-proxy.podLabels" . | nindent 6 }}
{{- end }}
