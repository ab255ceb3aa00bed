apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - autoscaler.yaml
  - disruption-budget.yaml
images:
  # No image is published. Build it, push it, and name it here.
  - name: multiget
    newName: registry.example.com/multiget
    newTag: 0.1.0
