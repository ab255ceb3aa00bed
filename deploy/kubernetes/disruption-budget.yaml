apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: multiget
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: multiget
