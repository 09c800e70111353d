apiVersion: 1
providers:
  - name: wetgas
    type: file
    options:
      path: /etc/wetgas/dashboards
