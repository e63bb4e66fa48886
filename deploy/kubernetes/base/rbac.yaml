apiVersion: v1
kind: ServiceAccount
metadata:
  name: provisiond
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: provisiond
rules:
  # List each executor's target in resourceNames.
  - apiGroups: [apps]
    resources: [deployments/scale, statefulsets/scale]
    resourceNames: [web]
    verbs: [get, patch]
  # For the ready replicas and rollouts.
  - apiGroups: [apps]
    resources: [deployments, statefulsets]
    verbs: [get, list, watch]
  # To notice another autoscaler on the same target.
  - apiGroups: [autoscaling]
    resources: [horizontalpodautoscalers]
    verbs: [list, watch]
  # For start-up times, and for why pods do not run.
  - apiGroups: [""]
    resources: [pods]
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
