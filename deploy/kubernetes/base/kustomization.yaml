# One provisiond on SQLite, in the namespace of the workloads that it scales.
# It needs a Secret `provisiond` with the keys admin-token and read-token. See docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: default

labels:
  - pairs:
      app.kubernetes.io/name: provisiond
    includeSelectors: true

images:
  - name: provisiond
    newTag: 0.2.0

resources:
  - deployment.yaml
  - rbac.yaml
  - service.yaml
  - volume.yaml

configMapGenerator:
  - name: provisiond
    files:
      - provisiond.toml
