# provisiond as KEDA's external scaler. KEDA does the scaling, so provisiond gets no rights at all.
# Apply scaled-object.yaml once dry_run is removed. See docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: default

resources:
  - ../base

configMapGenerator:
  - name: provisiond
    behavior: replace
    files:
      - provisiond.toml

patches:
  - target: { kind: Deployment }
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/ports/-
        value: { name: grpc, containerPort: 9471 }
      - op: add
        path: /spec/template/spec/automountServiceAccountToken
        value: false
  - target: { kind: Service }
    patch: |
      - op: add
        path: /spec/ports/-
        value: { name: grpc, port: 9471, targetPort: grpc }
  - target: { group: rbac.authorization.k8s.io }
    patch: |
      $patch: delete
      apiVersion: rbac.authorization.k8s.io/v1
      kind: Role
      metadata:
        name: provisiond
