apiVersion: 1
providers:
  - name: stripe-emu
    type: file
    options: {path: /etc/grafana/provisioning/dashboards}
