# Inside the cluster: every pod's address, for Prometheus.
apiVersion: v1
kind: Service
metadata:
  name: twinfer
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: twinfer}
  ports:
    - {name: https, port: 8441}
---
# From outside: one Service for each replica. Both halves of a query must reach the same pair, so
# nothing may balance across pods.
apiVersion: v1
kind: Service
metadata:
  name: twinfer-0
  labels: {app.kubernetes.io/component: replica}
spec:
  type: LoadBalancer
  # Keeps the caller's address, which the network policy looks at.
  externalTrafficPolicy: Local
  # A pod becomes ready only after its link is up, so it must be reachable before.
  publishNotReadyAddresses: true
  selector: {apps.kubernetes.io/pod-index: "0"}
  ports:
    - {name: https, port: 8441}
---
apiVersion: v1
kind: Service
metadata:
  name: twinfer-1
  labels: {app.kubernetes.io/component: replica}
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  publishNotReadyAddresses: true
  selector: {apps.kubernetes.io/pod-index: "1"}
  ports:
    - {name: https, port: 8441}
---
apiVersion: v1
kind: Service
metadata:
  name: twinfer-2
  labels: {app.kubernetes.io/component: replica}
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local
  publishNotReadyAddresses: true
  selector: {apps.kubernetes.io/pod-index: "2"}
  ports:
    - {name: https, port: 8441}
