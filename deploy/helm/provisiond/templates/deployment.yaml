{{- $database := .Values.postgresql.existingSecret -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "provisiond.metadata" . | nindent 2 }}
spec:
  {{- if $database }}
  replicas: 2
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  {{- else }}
  replicas: 1
  # Only one daemon at a time can hold the SQLite folder.
  strategy:
    type: Recreate
  {{- end }}
  selector:
    matchLabels:
      {{- include "provisiond.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "provisiond.labels" . | nindent 8 }}
      annotations:
        checksum/config: {{ include "provisiond.config" . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      serviceAccountName: {{ include "provisiond.name" . }}
      # Kubernetes would add PROVISIOND_* variables for the Service.
      enableServiceLinks: false
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- range $key := list "nodeSelector" "tolerations" "priorityClassName" }}
      {{- with get $.Values $key }}
      {{ $key }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      {{- if $database }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "provisiond.selector" . | nindent 14 }}
      {{- end }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: provisiond
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          ports:
            - { name: http, containerPort: 9470 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          resources: {{ toJson .Values.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: config, mountPath: /etc/provisiond, readOnly: true }
            {{- if not $database }}
            - { name: state, mountPath: /var/lib/provisiond }
            {{- end }}
      volumes:
        - name: config
          projected:
            defaultMode: 288 # 0440
            sources:
              - configMap:
                  name: {{ include "provisiond.name" . }}
              - secret:
                  name: {{ include "provisiond.secret" . | quote }}
              {{- if $database }}
              - secret:
                  name: {{ quote $database }}
                  items:
                    - { key: {{ quote .Values.postgresql.key }}, path: postgresql-url }
              {{- end }}
        {{- if not $database }}
        - name: state
          persistentVolumeClaim:
            claimName: {{ include "provisiond.name" . }}
        {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "provisiond.metadata" . | nindent 2 }}
spec:
  selector:
    {{- include "provisiond.selector" . | nindent 4 }}
  ports:
    - { name: http, port: 9470, targetPort: http }
---
{{- if $database }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "provisiond.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "provisiond.selector" . | nindent 6 }}
{{- else }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "provisiond.metadata" . | nindent 2 }}
spec:
  accessModes: [ReadWriteOnce]
  {{- with .Values.volume.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests:
      storage: {{ quote .Values.volume.size }}
{{- end }}
