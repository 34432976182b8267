# Prometheus alert rules for a mirror that is scraped as job "mirror". The thresholds are starting points.
groups:
  - name: mirror
    rules:
      - alert: MirrorDown
        expr: up{job="mirror"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: mirror does not answer. The same command line resumes it.

      - alert: MirrorLagging
        expr: mirror_lag_seconds > 60
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The destination is {{ $value | humanizeDuration }} behind the source.

      # An unknown lag has no sample, so the rule above cannot see it.
      - alert: MirrorLagUnknown
        expr: >-
          mirror_state{state="RUNNING"} == 1
          unless on (job, instance) mirror_phase{phase="copy"} == 1
          unless on (job, instance) mirror_lag_seconds
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: mirror cannot tell its lag. The source may not be answering.

      - alert: MirrorOplogMarginLow
        expr: mirror_oplog_margin_seconds < 3600
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The source's oplog reaches only {{ $value | humanizeDuration }} further back than mirror needs. Enlarge it.

      - alert: MirrorWaiting
        expr: mirror_waiting == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: mirror is waiting or retrying. mirror status says for what.

      - alert: MirrorPaused
        expr: mirror_state{state="PAUSED"} == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: mirror is still paused, and the source's oplog moves on.

      - alert: MirrorFailures
        expr: increase(mirror_errors_total[10m]) > 0 or increase(mirror_retries_total[10m]) > 10
        labels: { severity: warning }
        annotations:
          summary: mirror logged an error, or retries often. See its log.

      - alert: MirrorDifferences
        expr: mirror_verification_differences > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The verifier found {{ $value }} differences between the two sides.

      - alert: MirrorCommitFailed
        expr: mirror_commit_failed == 1
        labels: { severity: critical }
        annotations:
          summary: The last commit did not finish. mirror status says why.

      - alert: MirrorWritesStopped
        expr: mirror_write_block{side="source"} == 1 and on (job, instance) mirror_can_write == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The source is blocked, and the destination may not be written yet.

      - alert: MirrorLateWrites
        expr: mirror_late_writes > 0
        labels: { severity: critical }
        annotations:
          summary: The source took {{ $value }} writes after the commit. The destination does not have them.

  # For a job file that runs with --port.
  - name: mirror-jobs
    rules:
      - alert: MirrorJobRunFailed
        expr: mirror_job_last_run_status{status="failed"} == 1
        labels: { severity: critical }
        annotations:
          summary: The job's last run failed. mirror status says why.

      - alert: MirrorJobDeadLetters
        expr: mirror_job_dead_letters > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The destination lacks {{ $value }} documents. Mend them or the job, and run mirror retry.

      # An unknown lag has no sample, and only a copy has a good reason for one.
      - alert: MirrorJobLagging
        expr: >-
          mirror_job_mode{mode="realtime"} == 1
          unless on (job, instance) mirror_job_phase{phase="copy"} == 1
          unless on (job, instance) mirror_job_lag_seconds <= 60
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The realtime job is more than a minute behind the source, or cannot tell its lag.
