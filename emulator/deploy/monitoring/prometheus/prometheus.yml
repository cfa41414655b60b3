global:
  scrape_interval: 2s
  evaluation_interval: 1s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: stripe
    static_configs:
      - targets: ["harness:8050"]
