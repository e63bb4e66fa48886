apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: web
  namespace: default
spec:
  scaleTargetRef:
    name: web
  # The same bounds as the pool's. There is no `fallback`: while provisiond cannot tell, the count should hold.
  minReplicaCount: 2
  maxReplicaCount: 50
  # provisiond has already waited before it says zero.
  cooldownPeriod: 0
  pollingInterval: 15
  advanced:
    horizontalPodAutoscalerConfig:
      # Follow the count as it is: no window, no limit on the step, and no 10% dead band.
      # `tolerance` needs Kubernetes's HPAConfigurableTolerance feature and KEDA 2.18 or later.
      behavior:
        scaleUp:
          stabilizationWindowSeconds: 0
          tolerance: "0"
          policies:
            - { type: Pods, value: 1000000, periodSeconds: 15 }
        scaleDown:
          stabilizationWindowSeconds: 0
          tolerance: "0"
          policies:
            - { type: Percent, value: 100, periodSeconds: 15 }
  triggers:
    - type: external
      metricType: AverageValue
      metadata:
        scalerAddress: provisiond.default:9471
        pool: web
        # A variable of the scaled container that holds the Secret's read-token.
        tokenFromEnv: PROVISIOND_READ_TOKEN
