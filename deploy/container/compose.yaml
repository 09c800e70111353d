# The demo, with Prometheus and Grafana already provisioned. Every port is on loopback only.
#   docker compose -f deploy/container/compose.yaml up --build
name: wetgas

services:
  wetgas:
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    command: ["demo", "--listen", "0.0.0.0:4841", "--http", "0.0.0.0:9464"]
    read_only: true
    tmpfs: ["/tmp"]
    cap_drop: ["ALL"]
    ports: ["127.0.0.1:4841:4841", "127.0.0.1:9464:9464"]

  prometheus:
    image: prom/prometheus:v2.42.0
    volumes: ["../prometheus:/etc/prometheus:ro"]
    ports: ["127.0.0.1:9090:9090"]
    depends_on: ["wetgas"]

  grafana:
    image: grafana/grafana:12.0.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/wetgas/dashboards/fleet.json
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/wetgas/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: ["prometheus"]
