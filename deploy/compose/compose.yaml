# Both servers, Prometheus and Grafana on one host. That host holds both shares, so this is for a
# trial. docs/deploy.md has the commands that prepare the folder named by TWINFER_MODEL.
name: twinfer

x-confined: &confined
  # Keys and tokens can be read only by the user who made them.
  user: ${TWINFER_USER:?set it to the user and group that own the model folder, such as 1000:1000}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-server: &server
  <<: *confined
  image: twinfer:0.1.0
  pull_policy: never
  mem_limit: 4g
  # A server drains for at most 30 s.
  stop_grace_period: 40s

services:
  # Files are mounted one by one, so that neither server sees the other's share or key.
  server1:
    <<: *server
    command: [serve, --config, /twinfer/server1.toml]
    ports: ["127.0.0.1:8441:8441"]
    volumes:
      - ${TWINFER_MODEL:?set it to the absolute path of the model folder}/manifest.json:/twinfer/manifest.json:ro
      - ${TWINFER_MODEL}/server1.toml:/twinfer/server1.toml:ro
      - ${TWINFER_MODEL}/server1.share:/twinfer/server1.share:ro
      - ${TWINFER_MODEL}/server1.key:/twinfer/server1.key:ro
      - ${TWINFER_MODEL}/server1.tokens:/twinfer/server1.tokens:ro
      - ${TWINFER_MODEL}/server1.crt:/twinfer/server1.crt:ro
      - ${TWINFER_MODEL}/server2.crt:/twinfer/server2.crt:ro

  server2:
    <<: *server
    command: [serve, --config, /twinfer/server2.toml]
    ports: ["127.0.0.1:8442:8442"]
    volumes:
      - ${TWINFER_MODEL}/manifest.json:/twinfer/manifest.json:ro
      - ${TWINFER_MODEL}/server2.toml:/twinfer/server2.toml:ro
      - ${TWINFER_MODEL}/server2.share:/twinfer/server2.share:ro
      - ${TWINFER_MODEL}/server2.key:/twinfer/server2.key:ro
      - ${TWINFER_MODEL}/server2.tokens:/twinfer/server2.tokens:ro
      - ${TWINFER_MODEL}/server1.crt:/twinfer/server1.crt:ro
      - ${TWINFER_MODEL}/server2.crt:/twinfer/server2.crt:ro

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/tmp/prometheus
      - --storage.tsdb.retention.time=1d
    tmpfs: [/tmp]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../monitoring/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ${TWINFER_MODEL}/server1.crt:/etc/prometheus/server1.crt:ro
      - ${TWINFER_MODEL}/server2.crt:/etc/prometheus/server2.crt:ro
      - ${TWINFER_MODEL}/monitor1.token:/etc/prometheus/monitor1.token:ro
      - ${TWINFER_MODEL}/monitor2.token:/etc/prometheus/monitor2.token:ro

  grafana:
    image: grafana/grafana:12.1.0
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    environment:
      # Anyone on this host may look, and there is no account to log in to.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/twinfer.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana-datasource.yml:/etc/grafana/provisioning/datasources/prometheus.yml:ro
      - ./grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/twinfer.yml:ro
      - ../monitoring/dashboard.json:/etc/grafana/dashboards/twinfer.json:ro
