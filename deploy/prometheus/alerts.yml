# Alerts for a Prometheus job named `provisiond`. With failover both daemons report each pool,
# so every rule aggregates away the instance.
groups:
  - name: provisiond
    rules:
      - alert: ProvisiondNotSteering
        expr: max(provisiond_leader) == 0 or absent(provisiond_leader)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No provisiond is running and leading, so replica counts stay as they are.

      - alert: ProvisiondDecisionsStale
        expr: >
          min by (pool) (provisiond_decision_age_seconds)
          > scalar(max(provisiond_interval_seconds)) * 4 + 30
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Pool {{ $labels.pool }} gets no new decisions.

      - alert: ProvisiondSlaMissed
        expr: max by (pool, class) (provisiond_attainment_ratio) < max by (pool, class) (provisiond_sla_target_ratio)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Class {{ $labels.class }} of pool {{ $labels.pool }} is under its SLA.

      - alert: ProvisiondObjectiveMissed
        expr: >
          max by (pool, class, objective) (provisiond_objective_attainment_ratio)
          < max by (pool, class, objective) (provisiond_objective_target_ratio)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Class {{ $labels.class }} of pool {{ $labels.pool }} misses its objective {{ $labels.objective }}.

      - alert: ProvisiondSourceDown
        expr: max by (pool) (provisiond_source_up) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Pool {{ $labels.pool }} cannot be measured; `provisiond status` names the query.

      - alert: ProvisiondExecutorFailing
        # A zero that someone set for maintenance is respected, and is no failure.
        expr: >
          max by (pool, executor) (provisiond_executor_up) == 0
          unless on (pool) provisiond_warning{code="stopped_by_other"}
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Executor {{ $labels.executor }} of pool {{ $labels.pool }} does not carry decisions out.

      - alert: ProvisiondPoolCapped
        expr: max by (pool, code) (provisiond_warning{code=~"max_replicas|grant_limit|budget_limit"}) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Pool {{ $labels.pool }} needs more replicas than {{ $labels.code }} allows.

      - alert: ProvisiondScalingDoesNotHelp
        expr: max by (pool, code) (provisiond_warning{code=~"never_ready|slow_service|growth_futile|sla_unreachable|conflict"}) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Pool {{ $labels.pool }} reports {{ $labels.code }}, which more replicas do not mend.

      - alert: ProvisiondCannotLearn
        expr: max by (pool) (provisiond_warning{code="cannot_learn"}) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Pool {{ $labels.pool }} lacks a measurement to learn from; `provisiond status` names it.

      - alert: ProvisiondRecordSetAside
        # It lasts seven days, or until the records are deleted from the store.
        expr: max by (pool) (provisiond_set_aside_records) > 0
        labels:
          severity: warning
        annotations:
          summary: Stored records of {{ or $labels.pool "the hosts" }} could not be read, and were set aside; `provisiond status` gives the cause.

      - alert: ProvisiondStoreFailing
        expr: min(provisiond_store_up) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: provisiond cannot store its state.

      - alert: ProvisiondReloadRefused
        expr: min(provisiond_config_reload_ok) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The configuration file is wrong, and provisiond would not start from it.

      - alert: ProvisiondWatchBroken
        expr: min(provisiond_kubernetes_watch_up) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: provisiond cannot watch SlaAutoscalers, so edits to them go unseen; its log has the cause.

      - alert: ProvisiondTicksLate
        expr: sum(rate(provisiond_late_ticks_total[10m])) / sum(rate(provisiond_ticks_total[10m])) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: More than a tenth of provisiond's ticks start late; give it more CPU.
