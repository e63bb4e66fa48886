apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: provisiond
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: provisiond
