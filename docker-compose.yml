# 24 APs, one container each. Written by `stripe-emu compose`.
#
#   docker compose up        (its log gives the dashboard's address)
#   docker compose --profile monitoring up        (with Prometheus and Grafana)
#   STRIPE_BLOCKS=100 docker compose up --exit-code-from harness
#   docker compose run --rm --no-deps -T --entrypoint tar harness -cC / runs | tar -x        (the reports)
#
# STRIPE_ALGO, STRIPE_BLOCKS (0 runs until stopped), STRIPE_PACE (blocks a second) and STRIPE_ARGS
# (any further flags of `stripe-emu launch`) set the run. See docs/containers.md.
#
# --insecure leaves out the keys: only these containers are on the stripe's network.

x-node: &node
  image: "${STRIPE_IMAGE:-stripe-emu}"
  init: true
  cap_drop: [ALL]
  user: "${STRIPE_USER:-10001}"
  pull_policy: never
  entrypoint: "stripe-emu-node --harness harness --listen 0.0.0.0 --quiet --insecure"
  depends_on: [cpu]

services:
  harness:
    image: "${STRIPE_IMAGE:-stripe-emu}"
    init: true
    cap_drop: [ALL]
    user: "${STRIPE_USER:-10001}"
    pull_policy: never
    command: >-
      launch --listen 0.0.0.0 --remote-radios --insecure
      --timeout-s 600 --out /runs/{time}
      --dashboard --dashboard-host 0.0.0.0
      --topology paper
      --algo ${STRIPE_ALGO:-oslp} --blocks ${STRIPE_BLOCKS:-0} --pace ${STRIPE_PACE:-5}
      ${STRIPE_ARGS:-}
    volumes: ["${STRIPE_RUNS:-runs}:/runs"]
    ports: ["127.0.0.1:${STRIPE_PORT:-8050}:8050"]
    environment: {STRIPE_PUBLISHED_PORT: "${STRIPE_PORT:-8050}"}
    stop_grace_period: 60s  # for the report
    # So that it is stopped first, and reports on a whole stripe.
    depends_on: [radio1, ap1, ap2, ap3, ap4, ap5, ap6, ap7, ap8, ap9, ap10, ap11, ap12, ap13, ap14, ap15, ap16, ap17, ap18, ap19, ap20, ap21, ap22, ap23, ap24]

  cpu:
    <<: *node
    command: [cpu]
    depends_on: []
    # One service builds the image, since several would race.
    build:
      context: "."
      network: "${STRIPE_BUILD_NETWORK:-default}"
      args: [BASE_IMAGE, STRIPE_IMAGE, PIP_INDEX_URL, PIP_EXTRA_INDEX_URL, PIP_TRUSTED_HOST]

  radio1: {<<: *node, command: [radio1]}
  ap1: {<<: *node, command: [ap1]}
  ap2: {<<: *node, command: [ap2]}
  ap3: {<<: *node, command: [ap3]}
  ap4: {<<: *node, command: [ap4]}
  ap5: {<<: *node, command: [ap5]}
  ap6: {<<: *node, command: [ap6]}
  ap7: {<<: *node, command: [ap7]}
  ap8: {<<: *node, command: [ap8]}
  ap9: {<<: *node, command: [ap9]}
  ap10: {<<: *node, command: [ap10]}
  ap11: {<<: *node, command: [ap11]}
  ap12: {<<: *node, command: [ap12]}
  ap13: {<<: *node, command: [ap13]}
  ap14: {<<: *node, command: [ap14]}
  ap15: {<<: *node, command: [ap15]}
  ap16: {<<: *node, command: [ap16]}
  ap17: {<<: *node, command: [ap17]}
  ap18: {<<: *node, command: [ap18]}
  ap19: {<<: *node, command: [ap19]}
  ap20: {<<: *node, command: [ap20]}
  ap21: {<<: *node, command: [ap21]}
  ap22: {<<: *node, command: [ap22]}
  ap23: {<<: *node, command: [ap23]}
  ap24: {<<: *node, command: [ap24]}

  prometheus:
    profiles: [monitoring]
    image: "${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.4}"
    cap_drop: [ALL]
    command: [--config.file=/etc/stripe-emu/prometheus.yml, --storage.tsdb.path=/prometheus]
    volumes:
      - {type: bind, source: "./emulator/deploy/monitoring/prometheus", target: /etc/stripe-emu, read_only: true}
      - metrics:/prometheus
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    depends_on: [harness]

  grafana:
    profiles: [monitoring]
    image: "${GRAFANA_IMAGE:-grafana/grafana:11.6.0}"
    cap_drop: [ALL]
    # Anyone on this host may look, and there is no account with a known password.
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/links.json
    volumes:
      - {type: bind, source: "./emulator/deploy/monitoring/grafana/datasources", target: /etc/grafana/provisioning/datasources, read_only: true}
      - {type: bind, source: "./emulator/deploy/monitoring/grafana/dashboards", target: /etc/grafana/provisioning/dashboards, read_only: true}
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]
    depends_on: [prometheus]

volumes:
  runs: {}
  metrics: {}
