groups:
  - name: hitless
    rules:
      - alert: HitlessUnreachable
        expr: up{job="hitless"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped. Its neighbors stop helping when the grace period ends."
      - alert: HitlessDaemonDown
        expr: hitless_daemon_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.daemon }} on {{ $labels.instance }} does not answer. See its log."
      - alert: HitlessCrashLoop
        expr: increase(hitless_daemon_restarts_total[10m]) > 5
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.daemon }} on {{ $labels.instance }} keeps exiting. See its log."
      - alert: HitlessRestartNotGraceful
        # Each process counts the restart that began it.
        expr: >-
          hitless_restarts_total{role="restarter", outcome!="completed", outcome!="rebooted"} > 0
          and on (instance, daemon) hitless_uptime_seconds < 900
        labels: { severity: warning }
        annotations:
          summary: "The restart of {{ $labels.daemon }} on {{ $labels.instance }} ended as {{ $labels.outcome }}."
      - alert: HitlessHelpEndedEarly
        # An outcome's series begins with its first case, which increase() does not see.
        expr: >-
          increase(hitless_restarts_total{role="helper", outcome!="completed"}[10m]) > 0
          or (hitless_restarts_total{role="helper", outcome!="completed"} unless hitless_restarts_total offset 10m)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.daemon }} on {{ $labels.instance }} did not see a neighbor through its restart ({{ $labels.outcome }})."
      - alert: HitlessRestartSlow
        expr: hitless_grace_remaining_seconds{role="restarter"} > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.daemon }} on {{ $labels.instance }} has been restarting for over a minute."
      - alert: HitlessAdjacencyLost
        expr: increase(hitless_adjacency_losses_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.daemon }} on {{ $labels.instance }} has lost a neighbor."
      - alert: HitlessNeighborRefused
        expr: increase(hitless_drops_total{reason=~"authentication|area.*|level|circuit-type|timers|mtu|duplicate.*"}[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.daemon }} on {{ $labels.instance }} refuses a neighbor ({{ $labels.reason }}). hitless status has both values."
      - alert: HitlessLimitReached
        expr: hitless_overloaded == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.daemon }} on {{ $labels.instance }} has reached a limit. hitless status says which."
      - alert: HitlessEntriesRefused
        expr: hitless_fib_refused_entries > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The forwarding table refuses entries of {{ $labels.daemon }} on {{ $labels.instance }}. Its log has the reason."
      - alert: HitlessRecordNotWritable
        expr: hitless_restart_record_writable == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.daemon }} on {{ $labels.instance }} cannot write its state-dir, so its next restart may lose packets."
      - alert: HitlessPatchesLinger
        expr: hitless_patches > 0
        for: 35m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.daemon }} on {{ $labels.instance }} has held loop-avoidance patches for longer than any OSPF restart lasts."
      - alert: HitlessTunnelDown
        expr: hitless_tunnels{state="down"} > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "A tunnel from {{ $labels.instance }} is down. hitless show rsvp sessions says why."
      - alert: HitlessEventLoopSlow
        expr: hitless_event_loop_delay_seconds > 0.5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.daemon }} on {{ $labels.instance }} runs late, which puts its adjacencies at risk. Give it more processor."
