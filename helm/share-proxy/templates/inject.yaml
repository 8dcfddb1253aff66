{{- /* Adds the sidecar to each new pod of kagent's controller. By JSONPatch, since ApplyConfiguration rejects `args`. */}}
{{- if eq (include "share-proxy.inject" .) "policy" }}
{{- $spec := dict "holder" "object.spec" "path" "'/spec'" }}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  {{- include "share-proxy.clusterMetadata" . | nindent 2 }}
spec:
  failurePolicy: Fail
  # A second run would undo what other mutations have done to our container, such as mounting the account's token.
  reinvocationPolicy: Never
  matchConstraints:
    {{- include "share-proxy.newPods" . | nindent 4 }}
    objectSelector:
      matchLabels:
        {{- include "share-proxy.podLabels" . | nindent 8 }}
  variables:
    - name: controller
      expression: object.spec.containers.map(container, container.name).indexOf('controller')
  mutations:
    {{- $lists := dict
      "initContainers" (include "share-proxy.container" . | fromYamlArray)
      "volumes" (include "share-proxy.volumes" . | fromYamlArray)
      "imagePullSecrets" (include "share-proxy.pullSecrets" . | fromYaml).imagePullSecrets
    }}
    {{- range $field, $items := $lists }}
    {{- range $items }}
    {{- include "share-proxy.putInList" (merge (dict "field" $field "item" .) $spec) | nindent 4 }}
    {{- end }}
    {{- end }}
    {{- if not (include "share-proxy.isKagentV1" .) }}
    {{- include "share-proxy.putInList" (dict
      "when" "variables.controller >= 0"
      "holder" "object.spec.containers[variables.controller]"
      "path" "'/spec/containers/' + string(variables.controller)"
      "field" "env"
      "item" (dict "name" "HTTP_SERVER_ADDRESS" "value" (printf "127.0.0.1:%s" (include "share-proxy.backendPort" .)))
    ) | nindent 4 }}
    {{- end }}
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          (has(object.metadata.annotations) ? [] : [JSONPatch{op: 'add', path: '/metadata/annotations', value: {}}]) +
          [JSONPatch{op: 'add', path: '/metadata/annotations/checksum~1share-proxy', value: '{{ include "share-proxy.checksum" . }}'}]
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  {{- include "share-proxy.clusterMetadata" . | nindent 2 }}
spec:
  policyName: {{ (include "share-proxy.clusterMetadata" . | fromYaml).name }}
---
{{- /* `helm uninstall` prints nothing of a chart but the names of the objects that it keeps. */}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "share-proxy.fullname" . }}-uninstall-leaves-kagent-unguarded
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "share-proxy.labels" . | nindent 4 }}
  annotations:
    helm.sh/resource-policy: keep
data:
  README: |
    {{- include "share-proxy.unguarded" . | nindent 4 }}
{{- end }}
