apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "provisiond.metadata" . | nindent 2 }}
{{- /* The release's namespace is in the name, as two releases may share the other. */}}
{{- $name := printf "%s-%s" (include "provisiond.name" .) .Release.Namespace }}
{{- range $namespace := .Values.namespaces | default (list "") }}
{{- $kind := ternary "ClusterRole" "Role" (empty $namespace) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ $name }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "provisiond.labels" $ | nindent 4 }}
rules:
  - { apiGroups: [provisiond.dev], resources: [slaautoscalers], verbs: [list, watch] }
  - { apiGroups: [provisiond.dev], resources: [slaautoscalers/status], verbs: [update] }
  {{- range $.Values.targets }}
  - { apiGroups: [{{ quote .apiGroup }}], resources: [{{ .resource }}], verbs: [get, list, watch] }
  - { apiGroups: [{{ quote .apiGroup }}], resources: [{{ .resource }}/scale], verbs: [get, patch] }
  {{- end }}
  - { apiGroups: [autoscaling], resources: [horizontalpodautoscalers], verbs: [list, watch] }
  - { apiGroups: [""], resources: [events], verbs: [create] }
  {{- if $.Values.rbac.listPods }}
  - { apiGroups: [""], resources: [pods], verbs: [list] }
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ $name }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "provisiond.labels" $ | nindent 4 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $name }} }
subjects:
  - { kind: ServiceAccount, name: {{ include "provisiond.name" $ }}, namespace: {{ quote $.Release.Namespace }} }
{{- end }}
{{- if .Values.rbac.aggregate }}
{{- range $role, $verbs := dict "view" (list "get" "list" "watch") "edit" (list "create" "update" "patch" "delete" "deletecollection") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-{{ $role }}
  labels:
    {{- include "provisiond.labels" $ | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-{{ $role }}: "true"
rules:
  - { apiGroups: [provisiond.dev], resources: [slaautoscalers], verbs: {{ toJson $verbs }} }
{{- end }}
{{- end }}
