# A Prometheus rule file. Every replica reports the cluster's state, so its gauges are taken by max, not sum.
groups:
  - name: cloister
    rules:
      - alert: CloisterDown
        expr: absent(cloister_build_info)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No replica of Cloister can be scraped.
          description: >-
            Running sandboxes keep their last configuration, but none starts and no change reaches them.
            If the operator's pods are ready, check the chart's metrics.from.
      - alert: CloisterHasNoLeader
        expr: max(cloister_leader) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No replica of Cloister holds the lease.
          description: Nothing is reconciled, and no key rotates. See the Lease cloister and the operator's log.
      - alert: CloisterKeySecretUnusable
        expr: min by (secret) (cloister_key_secret_usable) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The Secret {{ $labels.secret }} is damaged or missing.
          description: Restore it from a backup. Until then the operator goes on with its last good copy, in the Secret cloister-key-copies.
      - alert: CloisterSandboxesUnfenced
        expr: max(cloister_unfenced_sandboxes) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The fence of {{ $value }} sandboxes was seen not to hold.
          description: >-
            Their commands are held back, and their condition Fenced says why. If the network plugin has stopped
            enforcing NetworkPolicies, running sandboxes may be affected too.
      - alert: CloisterBrokersDisconnected
        expr: sum(cloister_broker_streams) < max(cloister_sandboxes{phase="Running"})
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Fewer brokers are connected than sandboxes are running.
          description: A changed or withdrawn secret or rule does not reach the others. See their brokers' logs.
      - alert: CloisterSigningKeyRotationOverdue
        expr: time() - max(cloister_signing_key_rotation_due_timestamp_seconds > 0) > 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The signing key was due to rotate {{ $value | humanizeDuration }} ago.
          description: See the events of the Secret cloister-signing-keys.
      - alert: CloisterReconciliationsFailing
        expr: >-
          sum by (kind) (rate(cloister_reconciliations_total{outcome="error"}[5m]))
          / sum by (kind) (rate(cloister_reconciliations_total[5m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the reconciliations of {{ $labels.kind }} fail."
          description: The operator's log has each error.
      - alert: CloisterWatchesFailing
        expr: sum by (kind) (rate(cloister_watch_errors_total[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The operator keeps losing its watch of {{ $labels.kind }}.
          description: It may be acting on stale objects. Check the API server, and the operator's role bindings.
      - alert: CloisterApiFailing
        expr: >-
          sum(rate(cloister_api_requests_total{code=~"5.."}[5m])) / sum(rate(cloister_api_requests_total[5m])) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests to Cloister's API end in a server error."
          description: See the operator's log.
      - alert: CloisterObjectsStalled
        expr: max by (kind) (cloister_stalled_objects) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} objects of the kind {{ $labels.kind }} cannot be used as they are."
          description: kubectl get cloister --all-namespaces shows each, and how to fix it.
      - alert: CloisterBrokerAtLimit
        expr: >-
          sum by (namespace, pod) (rate(cloister_broker_requests_total{decision="limited"}[5m])) > 0
          or sum by (namespace, pod) (rate(cloister_broker_dropped_connections_total[5m])) > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: The broker in {{ $labels.namespace }}/{{ $labels.pod }} keeps turning traffic away at a limit.
          description: Its audit lines give the reason.
