{{- if has .Values.mode (list "sidecar" "standalone") }}
{{- $pod := .Values.pod }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "share-proxy.metadata" . | nindent 2 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ include "share-proxy.replicas" . }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  selector:
    matchLabels:
      {{- include "share-proxy.podLabels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "share-proxy.podLabels" . | fromYaml) ($pod.labels | default dict) | toYaml | nindent 8 }}
      annotations:
        {{- merge (include "share-proxy.podAnnotations" . | fromYaml) ($pod.annotations | default dict) | toYaml | nindent 8 }}
    spec:
      automountServiceAccountToken: {{ $pod.automountServiceAccountToken | default false }}
      {{- /* A Service named share-proxy would otherwise set SHARE_PROXY_* variables. */}}
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ add .Values.shutdown.delaySeconds .Values.shutdown.graceSeconds 5 }}
      {{- with include "share-proxy.pullSecrets" . }}
      {{- nindent 6 . }}
      {{- end }}
      {{- with omit $pod "labels" "annotations" "volumes" "automountServiceAccountToken" }}
      {{- toYaml . | nindent 6 }}
      {{- end }}
      {{- if eq .Values.mode "sidecar" }}
      {{- $agent := merge (deepCopy .Values.backend.container) (dict "name" "agent") }}
      {{- if and .Values.shutdown.delaySeconds (not $agent.lifecycle) }}
      {{- $_ := set $agent "lifecycle" (include "share-proxy.lifecycle" . | fromYaml) }}
      {{- end }}
      initContainers:
        {{- include "share-proxy.container" . | nindent 8 }}
      containers:
        {{- toYaml (list $agent) | nindent 8 }}
      {{- else }}
      {{- if not (hasKey $pod "topologySpreadConstraints") }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "share-proxy.podLabels" . | nindent 14 }}
      {{- end }}
      containers:
        {{- include "share-proxy.container" . | nindent 8 }}
      {{- end }}
      volumes:
        {{- include "share-proxy.volumes" . | nindent 8 }}
        {{- with $pod.volumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
{{- end }}
