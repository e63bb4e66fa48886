apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: provisiond
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 1Gi
