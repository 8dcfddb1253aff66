{{- /* Refuses a pod of kagent's controller that would serve without us. */}}
{{- $inject := include "share-proxy.inject" . }}
{{- if or (eq $inject "policy") (and $inject .Values.kagent.guard) }}
{{- $name := (include "share-proxy.clusterMetadata" . | fromYaml).name }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  {{- include "share-proxy.clusterMetadata" . | nindent 2 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    {{- include "share-proxy.newPods" . | nindent 4 }}
  {{- /* By their name too, so that a change of their labels does not go unnoticed. */}}
  {{- $labelled := list }}
  {{- range $key, $value := .Values.kagent.selector }}
  {{- $labelled = append $labelled (printf "object.metadata.?labels[?%q] == optional.of(%q)" $key (toString $value)) }}
  {{- end }}
  {{- $named := printf "object.metadata.?generateName.orValue('').matches(%q)" (printf "^%s-[a-z0-9]+-$" (regexQuoteMeta .Values.kagent.deployment)) }}
  matchConditions:
    - name: controller
      expression: {{ printf "%s || %s" (join " && " $labelled) $named | quote }}
  validations:
    - expression: >-
        object.spec.?initContainers.orValue([]).exists(container,
          container.name == 'share-proxy' && container.?restartPolicy.orValue('') == 'Always')
      message: >-
        kagent's controller may not run without the share-proxy sidecar.
        {{ ternary "Upgrade or reinstall the release of share-proxy" "Apply the render of share-proxy's chart again" (eq $inject "policy") }},
        with the pod's labels in kagent.selector.
    {{- if not (include "share-proxy.isKagentV1" .) }}
    - expression: >-
        object.spec.containers.exists(container, container.name == 'controller' &&
          container.?env.orValue([]).exists(variable, variable.name == 'HTTP_SERVER_ADDRESS') &&
          container.env.all(variable,
            variable.name != 'HTTP_SERVER_ADDRESS' || variable.?value.orValue('').startsWith('127.0.0.1:')))
      message: The container named controller must listen only on 127.0.0.1, by HTTP_SERVER_ADDRESS, or share-proxy can be bypassed.
    {{- end }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  {{- include "share-proxy.clusterMetadata" . | nindent 2 }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
{{- end }}
