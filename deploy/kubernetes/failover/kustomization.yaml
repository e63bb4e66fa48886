# Two daemons that share PostgreSQL and elect a leader through it.
# The Secret `provisiond` needs one more key, database-url. See docs/failover.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: default

resources:
  - ../base
  - disruption-budget.yaml

configMapGenerator:
  - name: provisiond
    behavior: replace
    files:
      - provisiond.toml

patches:
  - path: deployment.yaml
  - patch: |
      $patch: delete
      apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: provisiond
