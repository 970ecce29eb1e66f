global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: cac-controller
    static_configs:
      - targets: ["controller:9464"]  # one for each replica
  - job_name: cac-edge
    static_configs:
      - targets: []  # HOST:9465 for each border router
