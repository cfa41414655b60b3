# The harness calls a node or a link failed only after --detect-s, so those rules do not wait again.
groups:
  - name: stripe
    rules:
      - alert: StripeNodeDown
        expr: stripe_node_up == 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.node }} does not answer."}

      - alert: StripeLinkCut
        expr: stripe_fault_active{kind="cut"} == 1
        labels: {severity: warning}
        annotations: {summary: "Nothing crosses {{ $labels.target }}."}

      - alert: StripeApsCutOff
        expr: count by (instance) (stripe_node_contributing{node!="cpu"} == 0 and stripe_node_up == 1)
        labels: {severity: critical}
        annotations: {summary: "APs that answer and have no way to the CPU: {{ $value }}."}

      - alert: StripeLinkOverloaded
        expr: stripe_link_required_bits_per_second / stripe_link_capacity_bits_per_second > 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.src }}-{{ $labels.dst }} needs {{ $value | humanizePercentage }} of its capacity."

      # Stale messages are a normal part of every change of routes.
      - alert: StripeLinkErrors
        expr: sum by (instance, src, dst) (increase(stripe_link_irregular_messages_total{reason!="stale"}[30s])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.src }}-{{ $labels.dst }} loses, damages, repeats or reorders messages."

      - alert: StripeBlocksLost
        expr: increase(stripe_blocks_total{status="lost"}[30s]) > 0
        labels: {severity: warning}
        annotations: {summary: "Blocks were lost in the last 30 s."}

      - alert: StripeOutage
        expr: >-
          stripe_node_contributing{node="cpu"} == 0
          or on (instance) sum by (instance) (increase(stripe_blocks_total{status!="lost"}[30s])) == 0
        labels: {severity: critical}
        annotations: {summary: "No block reaches the CPU."}

      - alert: StripeUeStarved
        expr: stripe_ue_recent_spectral_efficiency < 1
        for: 10s
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.ue }} gets less than 1 bit/s/Hz."}

      - alert: StripeCheckFailed
        expr: stripe_check_passed == 0
        labels: {severity: critical}
        annotations: {summary: "A delivered block differs from its reference, so this run's figures are not to be trusted."}

      - alert: StripeHarnessDown
        expr: up{job="stripe"} == 0
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "The harness does not answer. The run has ended, or it has crashed."}
