# For many sites: each edge box scrapes its own gateway and pushes to the centre, so no port is opened towards a plant.
# The centre runs with --web.enable-remote-write-receiver, and has the alert rules and the dashboards.
global:
  scrape_interval: 15s
  external_labels:
    site: north

scrape_configs:
  - job_name: wetgas
    static_configs:
      - targets: ["127.0.0.1:9464"]
        # The dashboards tell gateways apart by `instance`, which would be the same address at every site.
        labels:
          instance: north

remote_write:
  - url: https://prometheus.example.net/api/v1/write
    write_relabel_configs:
      - source_labels: [__name__]
        regex: (wetgas_.*|process_.*|up)
        action: keep
