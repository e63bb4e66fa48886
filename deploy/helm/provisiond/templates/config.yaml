apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "provisiond.metadata" . | nindent 2 }}
data:
  provisiond.toml: |
    {{- include "provisiond.config" . | trim | nindent 4 }}
{{- if not .Values.existingSecret }}
{{- $before := (lookup "v1" "Secret" .Release.Namespace (include "provisiond.name" .)).data | default dict }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "provisiond.metadata" . | nindent 2 }}
data:
  {{- range list "admin-token" "read-token" "ingest-token" }}
  {{ . }}: {{ get $before . | default (randAlphaNum 48 | b64enc) | quote }}
  {{- end }}
{{- end }}
