global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# Each server has its own certificate and token, and so its own entry. The alerts and the dashboard
# find them all by the label job="twinfer".
scrape_configs:
  - job_name: server1
    scheme: https
    authorization: {credentials_file: monitor1.token}
    tls_config: {ca_file: server1.crt, server_name: localhost}
    static_configs:
      - targets: ["server1:8441"]
        labels: {job: twinfer}
  - job_name: server2
    scheme: https
    authorization: {credentials_file: monitor2.token}
    tls_config: {ca_file: server2.crt, server_name: localhost}
    static_configs:
      - targets: ["server2:8442"]
        labels: {job: twinfer}
