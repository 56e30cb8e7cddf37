apiVersion: 1
providers:
  - name: twinfer
    options: {path: /etc/grafana/dashboards}
