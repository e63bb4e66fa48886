apiVersion: v1
kind: ServiceAccount
metadata:
  name: provisiond
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: provisiond
# List each executor's target in both resourceNames.
rules:
  - apiGroups: [apps]
    resources: [deployments/scale]
    resourceNames: [web]
    verbs: [get, patch]
  # For the ready replicas.
  - apiGroups: [apps]
    resources: [deployments]
    resourceNames: [web]
    verbs: [get]
  # To notice another autoscaler on the same target.
  - apiGroups: [autoscaling]
    resources: [horizontalpodautoscalers]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: provisiond
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: provisiond
subjects:
  - kind: ServiceAccount
    name: provisiond
