apiVersion: apps/v1
kind: Deployment
metadata:
  name: provisiond
spec:
  replicas: 1
  # Only one daemon at a time can hold the SQLite folder.
  strategy:
    type: Recreate
  template:
    spec:
      serviceAccountName: provisiond
      # Kubernetes would add PROVISIOND_* variables for the Service.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: provisiond
          image: provisiond
          ports:
            - name: http
              containerPort: 9470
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
          resources:
            requests: { cpu: 50m, memory: 64Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: config
              mountPath: /etc/provisiond
              readOnly: true
            - name: state
              mountPath: /var/lib/provisiond
      volumes:
        - name: config
          projected:
            defaultMode: 288 # 0440
            sources:
              - configMap:
                  name: provisiond
              - secret:
                  name: provisiond
        - name: state
          persistentVolumeClaim:
            claimName: provisiond
