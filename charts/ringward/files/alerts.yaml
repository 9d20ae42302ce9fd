groups:
  - name: ringward
    rules:
      - alert: RingwardRoutersDisagree
        # Routers differ for some milliseconds at each change, so only a lasting difference counts.
        expr: max by (namespace, ring) (ringward_ring_digest) != min by (namespace, ring) (ringward_ring_digest)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Routers in {{ $labels.namespace }} disagree on the owners of ring {{ $labels.ring }}
          description: Read the log of the router whose generation is behind.
      - alert: RingwardNoReadyMember
        expr: max by (namespace, ring) (ringward_ring_members{state="ready"}) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Ring {{ $labels.ring }}, as seen from {{ $labels.namespace }}, has no ready member
          description: Check the pods behind its Service, and the Ready condition of the HashRing.
      - alert: RingwardErrors
        expr: |-
          sum by (namespace, ring) (rate(ringward_errors_total[5m]))
            > 0.01 * sum by (namespace, ring) (rate(ringward_requests_total[5m]))
          or
          sum by (namespace, ring) (rate(ringward_errors_total[5m])) > 0
            unless sum by (namespace, ring) (rate(ringward_requests_total[5m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Routers in {{ $labels.namespace }} fail more than 1% of the requests for ring {{ $labels.ring }}
          description: The labels error and member of ringward_errors_total say why and where.
      - alert: RingwardRingSourceDown
        expr: min by (namespace, ring) (ringward_ring_source_up) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A router in {{ $labels.namespace }} cannot watch ring {{ $labels.ring }}
          description: It serves its last good ring and misses changes. Its log names the cause.
      - alert: RingwardRingRejected
        expr: sum by (namespace, ring) (increase(ringward_ring_rejected_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A router in {{ $labels.namespace }} refused a version of ring {{ $labels.ring }}
          description: It kept its last good ring. Its log names the cause.
      - alert: RingwardRingNotReady
        expr: max by (namespace, ring) (ringward_operator_ring_ready) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The HashRing {{ $labels.namespace }}/{{ $labels.ring }} is not Ready
          description: Its Ready condition names the cause and how to fix it.
      - alert: RingwardRingLagging
        expr: max by (namespace, ring, reason) (ringward_operator_ring_lagging) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Ring {{ $labels.namespace }}/{{ $labels.ring }} is not being updated as its pods change ({{ $labels.reason }})
          description: Routers serve its last version. Its Ready condition names the cause and how to fix it.
      - alert: RingwardNotExclusive
        expr: max by (namespace, ring) (ringward_operator_ring_exclusive) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Two members of ring {{ $labels.namespace }}/{{ $labels.ring }} may work on one key
          description: The HashRing's Exclusive condition names the cause and how to fix it.
      - alert: RingwardMoveStuck
        expr: max by (namespace, ring) (ringward_operator_ring_move_stuck) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Some keys of ring {{ $labels.namespace }}/{{ $labels.ring }} wait for a pod that does not release them
          description: The HashRing's status.stuckMove names the pod, what to do, and what that risks.
      - alert: RingwardMemberTakenOver
        expr: sum by (namespace, ring) (increase(ringward_operator_takeovers_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A silent member of ring {{ $labels.namespace }}/{{ $labels.ring }} lost its keys
          description: What it had not saved is lost. The HashRing's Event MemberTakenOver names the pod.
      - alert: RingwardReleaseCallsFail
        # One release retries for some seconds, so only failures that go on or come again count.
        expr: sum by (namespace, ring) (increase(ringward_release_calls_total{result="failed"}[4m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The app of ring {{ $labels.namespace }}/{{ $labels.ring }} fails its release calls
          description: Keys may move before their state is saved. Read the logs of the app and of its sidecar.
      - alert: RingwardRequestsCut
        expr: sum by (namespace, ring) (increase(ringward_cut_requests_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Sidecars of ring {{ $labels.namespace }}/{{ $labels.ring }} cut requests to release their keys
          description: If the app's requests take that long, raise exclusive.releaseSeconds.
      - alert: RingwardNamespaceUnreadable
        expr: min by (namespace) (ringward_operator_namespace_readable) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The Ringward operator cannot read namespace {{ $labels.namespace }}
          description: The rings there are not being updated. The operator's log names the cause.
      - alert: RingwardNoLeader
        expr: absent(ringward_operator_leader == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No replica of the Ringward operator is the leader
          description: Routers keep using their last rings, but pods no longer join or leave them.
