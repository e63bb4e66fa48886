apiVersion: apps/v1
kind: Deployment
metadata:
  name: provisiond
spec:
  replicas: 2
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  template:
    spec:
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: provisiond
      containers:
        - name: provisiond
          volumeMounts:
            - $patch: delete
              mountPath: /var/lib/provisiond
      volumes:
        - $patch: delete
          name: state
