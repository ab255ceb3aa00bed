apiVersion: 1
providers:
  - name: multiget
    type: file
    options:
      path: /etc/grafana/dashboards
