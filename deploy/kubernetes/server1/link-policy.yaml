apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: twinfer-link
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: twinfer}
  policyTypes: [Ingress]
  ingress:
    - from:
        # Replace with the addresses that the other operator's pods connect from.
        - ipBlock: {cidr: 198.51.100.0/24}
      ports:
        - {port: link}
