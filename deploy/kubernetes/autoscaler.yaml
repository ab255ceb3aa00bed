apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: multiget
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: multiget
  minReplicas: 2
  maxReplicas: 10
  metrics:
    # At half a core each, one of two pods can take the other's work.
    - type: Resource
      resource:
        name: cpu
        target:
          type: Utilization
          averageUtilization: 50
