apiVersion: v2
name: provisiond
description: An autoscaler that is told the SLA and works out the replicas
type: application
version: 0.2.0
appVersion: 0.2.0
# The definition's validation rules are CEL.
kubeVersion: ">=1.25.0-0"
keywords: [autoscaler, sla]
