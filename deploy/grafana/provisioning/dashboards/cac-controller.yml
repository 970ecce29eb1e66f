apiVersion: 1
providers:
  - name: cac-controller
    type: file
    options:
      path: /etc/grafana/dashboards
