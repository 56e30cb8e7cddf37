# What the two operators have in common. Apply ../server1 or ../server2, not this.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
labels:
  - pairs:
      app.kubernetes.io/name: twinfer
    includeSelectors: true
resources:
  - statefulset.yaml
  - services.yaml
  - network-policy.yaml
  - disruption-budget.yaml
