# Prometheus alert rules for Weirgate. List this file under rule_files, and name the scrape job weirgate.
groups:
  - name: weirgate
    rules:
      - alert: WeirgateDown
        expr: up{job="weirgate"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: WeirgateCannotServe
        expr: weirgate_problem{kind=~"metadata-down|blob-store-down|volume-lost|writes-failing"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} reports {{ $labels.kind }}. `weirgate status` says more."
      - alert: WeirgateDamage
        expr: weirgate_damaged_items > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} holds damaged objects or records. `weirgate check` names them."
      - alert: WeirgateMetadataRolledBack
        expr: weirgate_problem{kind="metadata-rolled-back"} == 1
        labels: { severity: critical }
        annotations:
          summary: "The metadata of {{ $labels.instance }} is older than its data, which is kept for 14 days."
      - alert: WeirgateClockJump
        expr: weirgate_problem{kind="clock-jump"} == 1
        labels: { severity: warning }
        annotations:
          summary: "The clock of {{ $labels.instance }} has jumped. Correct it, or run `weirgate clock confirm`."
      - alert: WeirgateDiskFilling
        expr: weirgate_disk_free_bytes < 10 * 2^30 or weirgate_metadata_disk_free_bytes < 2^30
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A disk of {{ $labels.instance }} is nearly full."
      - alert: WeirgateBackupOld
        expr: time() - weirgate_last_backup_timestamp_seconds > 2 * 86400
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no complete backup from the last two days."
      - alert: WeirgateCertificateExpiring
        expr: weirgate_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The certificate of {{ $labels.instance }} ends within 14 days."
      - alert: WeirgateServerErrors
        expr: sum by (instance) (rate(weirgate_requests_total{outcome="system-error"}[5m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} answers requests with server errors."
      - alert: WeirgateDeliveryBehind
        expr: weirgate_outbox_lag_seconds > 900
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.kind }} is more than 15 minutes behind on {{ $labels.instance }}."
