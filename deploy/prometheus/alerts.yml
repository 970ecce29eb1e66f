# Series about a network read the same on every replica, so they are taken with max.
groups:
  - name: cac-controller
    rules:
      - alert: CacControllerDown
        expr: absent(up{job="cac-controller"} == 1 or cac_ledger_up)  # the job may have any name
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No controller answers its scrapes.
      - alert: CacLedgerUnavailable
        expr: cac_ledger_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A replica cannot write to the ledger. Check the database, its disk and its synchronous standby.
      - alert: CacRpcFailures
        expr: sum(rate(cac_rpc_requests_total{code=~"INTERNAL|UNAVAILABLE"}[5m])) / sum(rate(cac_rpc_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: More than 1% of RPCs fail inside the service. Read its log.
      - alert: CacAdmissionSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(cac_rpc_duration_seconds_bucket{method="AdmitCall"}[5m]))) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One admission in a hundred takes over half a second.
      - alert: CacCommitFailed
        expr: max by (network) (increase(cac_batches_failed_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: A solver failed and its calls are still pending. Commit again.
      - alert: CacCommitStuck
        expr: max by (network) (cac_batches_solving) > 0 unless max by (network) (increase(cac_batches_committed_total[30m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A batch has been solving for half an hour.
      - alert: CacRepairStuck
        expr: max by (network) (cac_repairs_owed) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Reservations have waited ten minutes for new paths. Read the controller's log.
      - alert: CacRepairAbandoned
        expr: max by (network) (increase(cac_repairs_abandoned_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: A repair kept failing, so its calls were left with gaps. Read the controller's log.
      - alert: CacClockJumped
        expr: cac_clock_jump_seconds > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A replica's system clock has jumped far ahead. Correct it, or run cac clock confirm.
      - alert: CacNetworkTimeAhead
        expr: max by (network) (cac_network_time_ahead_seconds) > 60
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A network's time is ahead of a replica's clock. Check the clocks, then run cac clock set-back.
      - alert: CacReservationsDisplaced
        expr: max by (network) (increase(cac_calls_displaced_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: A failure or a forced change took reservations away.
      - alert: CacCallsWithoutPath
        expr: max by (network) (cac_calls_without_path) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Calls have been without a path for five minutes. List the displaced calls.
      - alert: CacBacklogHigh
        expr: max by (network) (cac_pending_calls) > 800000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Pending calls are nearing their limit. Commit, or set a schedule.
      - alert: CacGapWide
        expr: max by (network) (cac_last_batch_gap_ratio) > 0.15
        for: 15m
        labels: {severity: info}
        annotations:
          summary: The last batch may be over 15% below the optimum. Give commits more time.
      - alert: CacEdgeOutOfStep
        expr: cac_edge_in_sync == 0 or up{job="cac-edge"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A border router is not enforcing its reservations. Read the log of cac edge.
