apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: twinfer
spec:
  maxUnavailable: 1
  # Otherwise an outage at the other operator would block the draining of nodes here.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: twinfer}
