# promtool test rules alerts.test.yml. All is well for ten minutes, and then it is not.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - series: 'up{job="cac-controller", instance="a"}'
        values: 1x10 0x60
    alert_rule_test:
      - {eval_time: 9m, alertname: CacControllerDown, exp_alerts: []}
      - eval_time: 50m
        alertname: CacControllerDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No controller answers its scrapes.
  - interval: 1m  # found by the pod's annotations, in a job that it shares with other programs
    input_series:
      - series: 'up{job="kubernetes-pods", instance="other"}'
        values: 1x70
      - series: 'cac_ledger_up{job="kubernetes-pods", instance="a"}'
        values: 1x5 0x5 stale
    alert_rule_test:
      - {eval_time: 4m, alertname: CacControllerDown, exp_alerts: []}
      - {eval_time: 9m, alertname: CacControllerDown, exp_alerts: []}
      - eval_time: 15m
        alertname: CacControllerDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No controller answers its scrapes.
  - interval: 1m
    input_series:
      - series: 'cac_ledger_up{instance="a"}'
        values: 1x10 0x60
    alert_rule_test:
      - {eval_time: 9m, alertname: CacLedgerUnavailable, exp_alerts: []}
      - eval_time: 50m
        alertname: CacLedgerUnavailable
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: A replica cannot write to the ledger. Check the database, its disk and its synchronous standby.
  - interval: 1m
    input_series:
      - series: 'cac_rpc_requests_total{code="OK"}'
        values: 0+100x70
      - series: 'cac_rpc_requests_total{code="INTERNAL"}'
        values: 0x10 0+10x60
    alert_rule_test:
      - {eval_time: 9m, alertname: CacRpcFailures, exp_alerts: []}
      - eval_time: 50m
        alertname: CacRpcFailures
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: More than 1% of RPCs fail inside the service. Read its log.
  - interval: 1m
    input_series:
      - series: 'cac_rpc_duration_seconds_bucket{method="AdmitCall", le="0.5"}'
        values: 0+100x10 1000x60
      - series: 'cac_rpc_duration_seconds_bucket{method="AdmitCall", le="1"}'
        values: 0+100x70
      - series: 'cac_rpc_duration_seconds_bucket{method="AdmitCall", le="+Inf"}'
        values: 0+100x70
    alert_rule_test:
      - {eval_time: 9m, alertname: CacAdmissionSlow, exp_alerts: []}
      - eval_time: 50m
        alertname: CacAdmissionSlow
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: One admission in a hundred takes over half a second.
  - interval: 1m
    input_series:
      - series: 'cac_batches_failed_total{network="n"}'
        values: 0x10 1x60
    alert_rule_test:
      - {eval_time: 9m, alertname: CacCommitFailed, exp_alerts: []}
      - eval_time: 50m
        alertname: CacCommitFailed
        exp_alerts:
          - exp_labels: {severity: warning, network: n}
            exp_annotations:
              summary: A solver failed and its calls are still pending. Commit again.
  - interval: 1m
    input_series:
      - series: 'cac_batches_solving{network="n"}'
        values: 0x10 1x60
    alert_rule_test:
      - {eval_time: 9m, alertname: CacCommitStuck, exp_alerts: []}
      - eval_time: 50m
        alertname: CacCommitStuck
        exp_alerts:
          - exp_labels: {severity: warning, network: n}
            exp_annotations:
              summary: A batch has been solving for half an hour.
  - interval: 1m
    input_series:
      - series: 'cac_repairs_owed{network="n"}'
        values: 0x10 1x60
    alert_rule_test:
      - {eval_time: 15m, alertname: CacRepairStuck, exp_alerts: []}
      - eval_time: 50m
        alertname: CacRepairStuck
        exp_alerts:
          - exp_labels: {severity: critical, network: n}
            exp_annotations:
              summary: Reservations have waited ten minutes for new paths. Read the controller's log.
  - interval: 1m
    input_series:
      - series: 'cac_calls_displaced_total{network="n"}'
        values: 0x10 3x60
    alert_rule_test:
      - {eval_time: 9m, alertname: CacReservationsDisplaced, exp_alerts: []}
      - eval_time: 50m
        alertname: CacReservationsDisplaced
        exp_alerts:
          - exp_labels: {severity: warning, network: n}
            exp_annotations:
              summary: A failure or a forced change took reservations away.
  - interval: 1m
    input_series:
      - series: 'cac_pending_calls{network="n"}'
        values: 5x10 900000x60
    alert_rule_test:
      - {eval_time: 9m, alertname: CacBacklogHigh, exp_alerts: []}
      - eval_time: 50m
        alertname: CacBacklogHigh
        exp_alerts:
          - exp_labels: {severity: warning, network: n}
            exp_annotations:
              summary: Pending calls are nearing their limit. Commit, or set a schedule.
  - interval: 1m
    input_series:
      - series: 'cac_last_batch_gap_ratio{network="n"}'
        values: 0.02x10 0.3x60
    alert_rule_test:
      - {eval_time: 9m, alertname: CacGapWide, exp_alerts: []}
      - eval_time: 50m
        alertname: CacGapWide
        exp_alerts:
          - exp_labels: {severity: info, network: n}
            exp_annotations:
              summary: The last batch may be over 15% below the optimum. Give commits more time.
  - interval: 1m
    input_series:
      - series: 'cac_calls_without_path{network="n"}'
        values: 0x5 2x2 0x10 1x60
    alert_rule_test:
      - {eval_time: 9m, alertname: CacCallsWithoutPath, exp_alerts: []}
      - eval_time: 50m
        alertname: CacCallsWithoutPath
        exp_alerts:
          - exp_labels: {severity: critical, network: n}
            exp_annotations:
              summary: Calls have been without a path for five minutes. List the displaced calls.
  - interval: 1m
    input_series:
      - series: 'cac_edge_in_sync{network="n", node="a", interface="eth0"}'
        values: 0 1x9 0x60
      - series: 'up{job="cac-edge", instance="dead"}'
        values: 1x10 0x60
    alert_rule_test:
      - {eval_time: 9m, alertname: CacEdgeOutOfStep, exp_alerts: []}
      - eval_time: 50m
        alertname: CacEdgeOutOfStep
        exp_alerts:
          - exp_labels: {severity: critical, job: cac-edge, instance: dead}
            exp_annotations:
              summary: A border router is not enforcing its reservations. Read the log of cac edge.
          - exp_labels: {severity: critical, network: n, node: a, interface: eth0}
            exp_annotations:
              summary: A border router is not enforcing its reservations. Read the log of cac edge.
  - interval: 1m
    input_series:
      - series: 'cac_repairs_abandoned_total{network="n", instance="a"}'
        values: 0x10 1x90
      - series: 'cac_repairs_abandoned_total{network="n", instance="b"}'
        values: 0x10 1x90
    alert_rule_test:
      - {eval_time: 9m, alertname: CacRepairAbandoned, exp_alerts: []}
      - eval_time: 12m
        alertname: CacRepairAbandoned
        exp_alerts:
          - exp_labels: {severity: critical, network: n}
            exp_annotations:
              summary: A repair kept failing, so its calls were left with gaps. Read the controller's log.
      - {eval_time: 90m, alertname: CacRepairAbandoned, exp_alerts: []}
  - interval: 1m
    input_series:
      - series: 'cac_clock_jump_seconds{instance="a"}'
        values: 0x10 31536000x60
      - series: 'cac_clock_jump_seconds{instance="b"}'
        values: 0x70
    alert_rule_test:
      - {eval_time: 9m, alertname: CacClockJumped, exp_alerts: []}
      - eval_time: 15m
        alertname: CacClockJumped
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: A replica's system clock has jumped far ahead. Correct it, or run cac clock confirm.
  - interval: 1m  # b's clock is the one that is ahead, so b sees nothing wrong
    input_series:
      - series: 'cac_network_time_ahead_seconds{network="n", instance="a"}'
        values: 2x10 86400x60
      - series: 'cac_network_time_ahead_seconds{network="n", instance="b"}'
        values: 0x70
    alert_rule_test:
      - {eval_time: 9m, alertname: CacNetworkTimeAhead, exp_alerts: []}
      - eval_time: 20m
        alertname: CacNetworkTimeAhead
        exp_alerts:
          - exp_labels: {severity: critical, network: n}
            exp_annotations:
              summary: A network's time is ahead of a replica's clock. Check the clocks, then run cac clock set-back.
