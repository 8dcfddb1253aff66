{{- /* `helm test`. A patch has no release to test, and its render must hold nothing that runs. */}}
{{- if ne (include "share-proxy.inject" .) "patch" }}
{{- $name := printf "%s-test" (include "share-proxy.fullname" .) }}
{{- $labels := dict "app.kubernetes.io/name" "share-proxy-test" "app.kubernetes.io/instance" .Release.Name }}
{{- $proxy := include "share-proxy.container" . | fromYamlArray | first }}
{{- $secret := (.Values.test).tokenSecret | default dict }}
{{- $token := dict }}
{{- if $secret.name }}
{{- $token = dict "secret" (dict "name" $secret.name "items" (list (dict "key" $secret.key "path" "token"))) }}
{{- else if and (eq .Values.config.auth "jwt") .Values.config.agentIssuer (not (include "share-proxy.isKagentV1" .)) }}
{{- /* The proxy takes the cluster's tokens, so the pod's own account can be the user. On 1.x, agents have another issuer. */}}
{{- $audience := .Values.config.agentAudience | default (list "kagent") | first }}
{{- $token = dict "serviceAccountToken" (dict "audience" $audience "path" "token" "expirationSeconds" 600) }}
{{- end }}
apiVersion: v1
kind: Pod
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- toYaml $labels | nindent 4 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-weight: "1"
spec:
  restartPolicy: Never
  enableServiceLinks: false
  automountServiceAccountToken: {{ contains "/var/run/secrets/" (toJson .Values.config) }}
  {{- with include "share-proxy.pullSecrets" . }}
  {{- nindent 2 . }}
  {{- end }}
  containers:
    - name: share-proxy
      {{- include "share-proxy.image" . | nindent 6 }}
      args:
        - check
        - --through={{ include "share-proxy.address" . }}
        {{- if $token }}
        - --through-token-file=/etc/share-proxy-test/token
        {{- end }}
        {{- toYaml (rest $proxy.args) | nindent 8 }}
      env:
        {{- toYaml $proxy.env | nindent 8 }}
      volumeMounts:
        {{- toYaml $proxy.volumeMounts | nindent 8 }}
        {{- if $token }}
        - {name: share-proxy-test, mountPath: /etc/share-proxy-test, readOnly: true}
        {{- end }}
  volumes:
    {{- include "share-proxy.volumes" . | nindent 4 }}
    {{- with $token }}
    - {name: share-proxy-test, projected: {sources: [{{ toJson . }}]}}
    {{- end }}
{{- if and .Values.networkPolicy.enabled .Values.networkPolicy.from (ne .Values.mode "kagent") }}
---
{{- /* Admits that pod for as long as the test runs. */}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded,hook-failed
spec:
  podSelector:
    matchLabels:
      {{- include "share-proxy.podLabels" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: {{ include "share-proxy.port" . }}, protocol: TCP}]
      from: [{podSelector: {matchLabels: {{ toJson $labels }}}}]
{{- end }}
{{- end }}
