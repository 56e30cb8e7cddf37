# Clients, who need a token, may come from anywhere. Nothing else passes in either direction but
# the link, which each operator's own link-policy.yaml opens.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: twinfer
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: twinfer}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - {port: https}
