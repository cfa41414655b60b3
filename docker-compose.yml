# 24 APs, one container each. Written by `stripe-emu compose`.
#
#   docker compose up        (its log gives the dashboard's address)
#   STRIPE_BLOCKS=100 docker compose up --exit-code-from harness
#   docker compose cp harness:/runs .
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
  entrypoint: "stripe-emu-node --harness harness --listen 0.0.0.0 --insecure"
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

volumes:
  runs: {}
