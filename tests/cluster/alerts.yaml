# The chart's alert rules, under `promtool test rules`.
rule_files: [../../charts/ringward/files/alerts.yaml]
tests:
  - name: a healthy ring raises nothing, though its routers differ for a moment
    interval: 1m
    input_series:
      - {series: 'ringward_ring_digest{namespace="shop", ring="cache", pod="a"}', values: 1x9 2x10}
      - {series: 'ringward_ring_digest{namespace="shop", ring="cache", pod="b"}', values: 1x10 2x9}
      - {series: 'ringward_ring_digest{namespace="search", ring="cache", pod="c"}', values: 7x20}
      - {series: 'ringward_ring_members{namespace="shop", ring="cache", state="ready"}', values: 3x20}
      - {series: 'ringward_ring_members{namespace="shop", ring="cache", state="unavailable"}', values: 0x20}
      - {series: 'ringward_requests_total{namespace="shop", ring="cache"}', values: 0+1000x20}
      - {series: 'ringward_errors_total{namespace="shop", ring="cache"}', values: 0+1x20}
      - {series: 'ringward_ring_source_up{namespace="shop", ring="cache"}', values: 1x20}
      - {series: 'ringward_ring_rejected_total{namespace="shop", ring="cache"}', values: 0x20}
      - {series: 'ringward_operator_ring_ready{namespace="shop", ring="cache"}', values: 1x20}
      - {series: 'ringward_operator_ring_lagging{namespace="shop", ring="cache", reason="Published"}', values: 0x20}
      - {series: 'ringward_operator_ring_exclusive{namespace="shop", ring="cache"}', values: 1x9 0 1x9}
      - {series: 'ringward_operator_ring_move_stuck{namespace="shop", ring="cache"}', values: 0x9 1 0x9}
      - {series: 'ringward_operator_takeovers_total{namespace="shop", ring="cache"}', values: 0x20}
      - {series: 'ringward_release_calls_total{namespace="shop", ring="cache", result="failed"}', values: 0x9 3x10}
      - {series: 'ringward_release_calls_total{namespace="shop", ring="cache", result="ok"}', values: 0+1x20}
      - {series: 'ringward_cut_requests_total{namespace="shop", ring="cache"}', values: 0x20}
      - {series: 'ringward_operator_namespace_readable{namespace="shop"}', values: 1x9 0 1x9}
      - {series: 'ringward_operator_leader{pod="a"}', values: 1x20}
      - {series: 'ringward_operator_leader{pod="b"}', values: 0x20}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[20m])', eval_time: 20m, exp_samples: []}

  - name: each trouble raises its alert
    interval: 1m
    input_series:
      - {series: 'ringward_ring_digest{namespace="shop", ring="cache", pod="a"}', values: 1x20}
      - {series: 'ringward_ring_digest{namespace="shop", ring="cache", pod="b"}', values: 2x20}
      - {series: 'ringward_ring_members{namespace="shop", ring="cache", state="ready"}', values: 0x20}
      - {series: 'ringward_requests_total{namespace="shop", ring="cache"}', values: 0+1000x20}
      - {series: 'ringward_errors_total{namespace="shop", ring="cache"}', values: 0+50x20}
      - {series: 'ringward_errors_total{namespace="shop", ring="only-errors"}', values: 0+50x20}
      - {series: 'ringward_ring_source_up{namespace="shop", ring="cache"}', values: 0x20}
      - {series: 'ringward_ring_rejected_total{namespace="shop", ring="cache"}', values: 0x10 1x9}
      - {series: 'ringward_operator_ring_ready{namespace="shop", ring="cache"}', values: 0x20}
      - {series: 'ringward_operator_ring_lagging{namespace="shop", ring="cache", reason="WriteFailed"}', values: 1x20}
      - {series: 'ringward_operator_ring_exclusive{namespace="shop", ring="cache"}', values: 0x20}
      - {series: 'ringward_operator_ring_move_stuck{namespace="shop", ring="cache"}', values: 1x20}
      - {series: 'ringward_operator_takeovers_total{namespace="shop", ring="cache"}', values: 0x10 1x9}
      - {series: 'ringward_release_calls_total{namespace="shop", ring="cache", result="failed"}', values: 0+1x20}
      - {series: 'ringward_cut_requests_total{namespace="shop", ring="cache"}', values: 0x10 1x9}
      - {series: 'ringward_operator_namespace_readable{namespace="search"}', values: 0x20}
      - {series: 'ringward_operator_leader{pod="a"}', values: 0x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="RingwardRoutersDisagree"}', value: 1}
          - {labels: '{alertname="RingwardNoReadyMember"}', value: 1}
          - {labels: '{alertname="RingwardErrors"}', value: 2}
          - {labels: '{alertname="RingwardRingSourceDown"}', value: 1}
          - {labels: '{alertname="RingwardRingRejected"}', value: 1}
          - {labels: '{alertname="RingwardRingNotReady"}', value: 1}
          - {labels: '{alertname="RingwardRingLagging"}', value: 1}
          - {labels: '{alertname="RingwardNotExclusive"}', value: 1}
          - {labels: '{alertname="RingwardMoveStuck"}', value: 1}
          - {labels: '{alertname="RingwardMemberTakenOver"}', value: 1}
          - {labels: '{alertname="RingwardReleaseCallsFail"}', value: 1}
          - {labels: '{alertname="RingwardRequestsCut"}', value: 1}
          - {labels: '{alertname="RingwardNamespaceUnreadable"}', value: 1}
          - {labels: '{alertname="RingwardNoLeader"}', value: 1}
