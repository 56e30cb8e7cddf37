# For one operator's Prometheus. server.crt is that operator's own certificate, and monitor.token
# comes from `twinfer token --monitor`.
rule_files: [alerts.yml]

scrape_configs:
  - job_name: twinfer
    scheme: https
    authorization: {credentials_file: monitor.token}
    tls_config: {ca_file: server.crt, server_name: localhost}
    dns_sd_configs:
      - names: [_https._tcp.twinfer.twinfer.svc.cluster.local]
