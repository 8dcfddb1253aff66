{{/* Names, labels and ports, by mode. */}}

{{- define "share-proxy.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-share-proxy" .Release.Name) (contains "share-proxy" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 55 | trimSuffix "-" -}}
{{- end -}}

{{- define "share-proxy.ownLabels" -}}
app.kubernetes.io/name: share-proxy
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "share-proxy.labels" -}}
{{ include "share-proxy.ownLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end -}}

{{- define "share-proxy.metadata" -}}
name: {{ include "share-proxy.fullname" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "share-proxy.labels" . | nindent 2 }}
{{- end -}}

{{/* The labels of the pods that our container is in. */}}
{{- define "share-proxy.podLabels" -}}
{{- if eq .Values.mode "kagent" -}}
{{ toYaml .Values.kagent.selector }}
{{- else if eq .Values.mode "embedded" -}}
{{ toYaml .Values.backend.podLabels }}
{{- else -}}
{{ include "share-proxy.ownLabels" . }}
{{- end -}}
{{- end -}}

{{- define "share-proxy.port" -}}
{{- ternary .Values.kagent.port .Values.listen.port (eq .Values.mode "kagent") | int -}}
{{- end -}}

{{/* 0 if the backend is in another pod. */}}
{{- define "share-proxy.backendPort" -}}
{{- ternary .Values.kagent.innerPort .Values.backend.port (eq .Values.mode "kagent") | int -}}
{{- end -}}

{{- define "share-proxy.backendKind" -}}
{{- ternary "kagent" .Values.backend.kind (and (eq .Values.mode "kagent") (ne .Values.backend.kind "kagent-v1")) -}}
{{- end -}}

{{/* Empty unless the backend is kagent 1.x, whose address is in a file of its own chart's, and so not ours to move. */}}
{{- define "share-proxy.isKagentV1" -}}
{{- if eq .Values.backend.kind "kagent-v1" -}}
true
{{- end -}}
{{- end -}}

{{- define "share-proxy.replicas" -}}
{{- .Values.replicas | default (ternary 2 1 (eq .Values.mode "standalone")) | int -}}
{{- end -}}

{{- define "share-proxy.prefix" -}}
{{- .Values.config.prefix | default "/share" -}}
{{- end -}}

{{/* Empty without a guest port. `helm upgrade --reuse-values` from an earlier chart has no `guests` at all. */}}
{{- define "share-proxy.guestPort" -}}
{{- if (.Values.guests).enabled -}}
{{ int .Values.guests.port }}
{{- end -}}
{{- end -}}

{{/* Where the Ingress or HTTPRoute leads. */}}
{{- define "share-proxy.front" -}}
name: {{ .Values.loginProxy.service | default (include "share-proxy.fullname" .) | quote }}
port: {{ ternary .Values.service.port .Values.loginProxy.port (empty .Values.loginProxy.service) | int }}
{{- end -}}

{{/* policy, patch, or empty in another mode than kagent. */}}
{{- define "share-proxy.inject" -}}
{{- if eq .Values.mode "kagent" -}}
{{ .Values.kagent.inject | default "patch" }}
{{- end -}}
{{- end -}}

{{/* For an object of the whole cluster, so that the releases of two namespaces do not meet. */}}
{{- define "share-proxy.clusterMetadata" -}}
name: {{ include "share-proxy.fullname" . }}.{{ .Release.Namespace }}
labels:
  {{- include "share-proxy.labels" . | nindent 2 }}
{{- end -}}

{{- define "share-proxy.address" -}}
http://{{ include "share-proxy.fullname" . }}.{{ .Release.Namespace }}.svc:{{ int .Values.service.port }}
{{- end -}}
