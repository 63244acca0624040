# promtool test rules alerts.test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a graceful restart wakes nobody
    interval: 1m
    input_series:
      - { series: 'up{instance="r1", job="hitless"}', values: 1 0 1x20 }
      - { series: 'hitless_daemon_up{instance="r1", daemon="ospf"}', values: 1 0 1x20 }
      - { series: 'hitless_daemon_restarts_total{instance="r1", daemon="ospf"}', values: 0 1x20 }
      - { series: 'hitless_uptime_seconds{instance="r1", daemon="ospf"}', values: 9000 _ 10+60x20 }
      - {
          series: 'hitless_grace_remaining_seconds{instance="r1", daemon="ospf", role="restarter"}',
          values: 0 _ 100 0x20,
        }
      - {
          series: 'hitless_restarts_total{instance="r1", daemon="ospf", role="restarter", outcome="completed"}',
          values: 0 _ 0 1x20,
        }
      - {
          series: 'hitless_restarts_total{instance="r1", daemon="ospf", role="helper", outcome="completed"}',
          values: 0 1x20,
        }
      - { series: 'hitless_patches{instance="r1", daemon="ospf"}', values: 0 2 0x20 }
      - { series: 'hitless_adjacency_losses_total{instance="r1", daemon="ospf"}', values: 3 _ 0x20 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 1m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples: []
  - name: a router that is away, and a daemon in a crash loop
    interval: 1m
    input_series:
      - { series: 'up{instance="r1", job="hitless"}', values: 0x10 }
      - { series: 'hitless_daemon_up{instance="r1", daemon="ospf"}', values: 0x10 }
      - { series: 'hitless_daemon_restarts_total{instance="r1", daemon="ospf"}', values: 0+2x10 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="HitlessUnreachable"}', value: 1 }
          - { labels: '{alertname="HitlessDaemonDown"}', value: 1 }
          - { labels: '{alertname="HitlessCrashLoop"}', value: 1 }
  - name: a failed restart is told for a quarter of an hour
    interval: 1m
    input_series:
      - { series: 'hitless_uptime_seconds{instance="r1", daemon="ospf"}', values: 10+60x30 }
      - {
          series: 'hitless_grace_remaining_seconds{instance="r1", daemon="ospf", role="restarter"}',
          values: 110 50 0x30,
        }
      - {
          series: 'hitless_restarts_total{instance="r1", daemon="ospf", role="restarter", outcome="expired"}',
          values: _ _ 1x30,
        }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 1m
        exp_samples:
          - { labels: '{alertname="HitlessRestartSlow"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - { labels: '{alertname="HitlessRestartNotGraceful"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples: []
  - name: help that ends early is told the first time and the next
    interval: 1m
    input_series:
      - {
          series: 'hitless_restarts_total{instance="r1", daemon="ospf", role="helper", outcome="topology-changed"}',
          values: _ 1x24 2x20,
        }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples:
          - { labels: '{alertname="HitlessHelpEndedEarly"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 28m
        exp_samples:
          - { labels: '{alertname="HitlessHelpEndedEarly"}', value: 1 }
  - name: a neighbor is lost, and then refused
    interval: 1m
    input_series:
      - { series: 'hitless_adjacency_losses_total{instance="r1", daemon="ospf"}', values: 0 1x30 }
      - { series: 'hitless_drops_total{instance="r1", daemon="ospf", reason="authentication"}', values: 0+6x30 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - { labels: '{alertname="HitlessAdjacencyLost"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="HitlessNeighborRefused"}', value: 1 }
  - name: conditions that last
    interval: 1m
    input_series:
      - { series: 'hitless_overloaded{instance="r1", daemon="ospf"}', values: 1x40 }
      - { series: 'hitless_fib_refused_entries{instance="r1", daemon="ospf", table="routes"}', values: 1x40 }
      - { series: 'hitless_restart_record_writable{instance="r1", daemon="ospf"}', values: 0x40 }
      - { series: 'hitless_patches{instance="r1", daemon="ospf"}', values: 1x40 }
      - { series: 'hitless_tunnels{instance="r1", daemon="ospf", state="down"}', values: 1x40 }
      - { series: 'hitless_event_loop_delay_seconds{instance="r1", daemon="ospf"}', values: 0.8x40 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 0m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 36m
        exp_samples:
          - { labels: '{alertname="HitlessLimitReached"}', value: 1 }
          - { labels: '{alertname="HitlessEntriesRefused"}', value: 1 }
          - { labels: '{alertname="HitlessRecordNotWritable"}', value: 1 }
          - { labels: '{alertname="HitlessPatchesLinger"}', value: 1 }
          - { labels: '{alertname="HitlessTunnelDown"}', value: 1 }
          - { labels: '{alertname="HitlessEventLoopSlow"}', value: 1 }
