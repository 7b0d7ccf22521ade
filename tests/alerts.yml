# `promtool test rules` runs these on packaging/alerts.yml.
rule_files: [../packaging/alerts.yml]
tests:
  - name: a sound gateway raises no alert
    interval: 1m
    input_series:
      - { series: 'up{job="weirgate",instance="a"}', values: 1x70 }
      - { series: 'weirgate_problem{instance="a",kind="volume-lost"}', values: 0x70 }
      - { series: 'weirgate_damaged_items{instance="a"}', values: 0x70 }
      - { series: 'weirgate_disk_free_bytes{instance="a"}', values: 20000000000x70 }
      - { series: 'weirgate_last_backup_timestamp_seconds{instance="a"}', values: 0x70 }
      - { series: 'weirgate_certificate_expiry_timestamp_seconds{instance="a"}', values: 2000000x70 }
      - { series: 'weirgate_requests_total{instance="a",outcome="system-error"}', values: 3x70 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 65m, exp_samples: [] }
  - name: each fault raises its own
    interval: 1m
    input_series:
      - { series: 'up{job="weirgate",instance="a"}', values: 0x70 }
      - { series: 'weirgate_problem{instance="a",kind="volume-lost"}', values: 1x70 }
      - { series: 'weirgate_problem{instance="a",kind="metadata-rolled-back"}', values: 1x70 }
      - { series: 'weirgate_problem{instance="a",kind="clock-jump"}', values: 1x70 }
      - { series: 'weirgate_damaged_items{instance="a"}', values: 2x70 }
      - { series: 'weirgate_disk_free_bytes{instance="a"}', values: 1000x70 }
      - { series: 'weirgate_last_backup_timestamp_seconds{instance="a"}', values: -200000x70 }
      - { series: 'weirgate_certificate_expiry_timestamp_seconds{instance="a"}', values: 90000x70 }
      - { series: 'weirgate_requests_total{instance="a",outcome="system-error"}', values: 0+1x70 }
      - { series: 'weirgate_outbox_lag_seconds{instance="a",kind="replication"}', values: 1000x70 }
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 65m
        exp_samples: [{ labels: "{}", value: 10 }]
