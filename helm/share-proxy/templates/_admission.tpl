{{/* What the admission policies and the hook that follows them share. */}}

{{- define "share-proxy.newPods" -}}
namespaceSelector:
  matchLabels:
    kubernetes.io/metadata.name: {{ quote .Release.Namespace }}
resourceRules:
  - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
{{- end -}}

{{/* Of all that the policy puts into a pod. */}}
{{- define "share-proxy.checksum" -}}
{{- print (include "share-proxy.container" .) (include "share-proxy.volumes" .) (toJson .Values.agents) (toJson .Values.image.pullSecrets) | sha256sum -}}
{{- end -}}

{{/*
A value as a CEL literal. Go's quoted strings are CEL's too, but a map or list may mix types only by way of dyn().
Values are inlined because a policy's paramKind stops working after a reinstall (kubernetes/kubernetes#130887).
*/}}
{{- define "share-proxy.cel" -}}
{{- $members := list -}}
{{- if kindIs "map" . -}}
{{- range $key, $value := . -}}
{{- $members = append $members (printf "%s: dyn(%s)" (quote $key) (include "share-proxy.cel" $value)) -}}
{{- end -}}
{{ printf "{%s}" (join ", " $members) }}
{{- else if kindIs "slice" . -}}
{{- range . -}}
{{- $members = append $members (printf "dyn(%s)" (include "share-proxy.cel" .)) -}}
{{- end -}}
{{ printf "[%s]" (join ", " $members) }}
{{- else if kindIs "string" . -}}
{{ quote . }}
{{- else -}}
{{ toJson . }}
{{- end -}}
{{- end -}}

{{/*
A mutation that puts `item` last in the pod's list `field`, in place of any of its name. So a pod whose Deployment is
patched too gets no second sidecar. `holder` and `path` say in CEL where the list is.
*/}}
{{- define "share-proxy.putInList" -}}
{{- $list := printf "%s.?%s.orValue([])" .holder .field -}}
{{- $path := printf "%s + %s" .path (printf "/%s" .field | toJson) -}}
{{- $at := printf "%s.map(item, item.?name.orValue('')).indexOf(%s)" $list (quote .item.name) -}}
{{- $steps := list
  (printf "(size(%s) == 0 ? [JSONPatch{op: 'add', path: %s, value: []}] : [])" $list $path)
  (printf "(%s < 0 ? [] : [JSONPatch{op: 'remove', path: %s + '/' + string(%s)}])" $at $path $at)
  (printf "[JSONPatch{op: 'add', path: %s + '/-', value: %s}]" $path (include "share-proxy.cel" .item))
-}}
- patchType: JSONPatch
  jsonPatch:
    expression: {{ printf "%s ? %s : []" (.when | default "true") (join " + " $steps) | quote }}
{{- end -}}

{{- define "share-proxy.unguarded" -}}
Once the release {{ .Release.Name }} is uninstalled, the next pod of {{ .Values.kagent.deployment }} has no sidecar and no NetworkPolicy.
{{- if include "share-proxy.isKagentV1" . }}
Links stop working, and nothing reaches that pod until kagent's config.server.bindAddress is :{{ include "share-proxy.port" . }} again.
The schema share_proxy stays in the database.
{{- else }}
Links stop working. Former visitors know the ids of the sessions that were shared with them, and only kagent's own checks
then keep them out. Agents that were hidden are open to everyone. The schema share_proxy stays in the database.
{{- end }}
{{- end -}}
