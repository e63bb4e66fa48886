# promtool test rules alerts.test.yml. A check without exp_alerts expects silence.
rule_files:
  - alerts.yml

tests:
  - name: a follower is fine while another leads, and then both vanish
    interval: 1m
    input_series:
      - series: provisiond_leader{instance="a"}
        values: 1x10 0x5 stale
      - series: provisiond_leader{instance="b"}
        values: 0x16 stale
    alert_rule_test:
      - alertname: ProvisiondNotSteering
        eval_time: 9m
      - alertname: ProvisiondNotSteering
        eval_time: 14m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: No provisiond is running and leading, so replica counts stay as they are.
      - alertname: ProvisiondNotSteering
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: No provisiond is running and leading, so replica counts stay as they are.

  - name: decisions stop
    interval: 1m
    input_series:
      - series: provisiond_interval_seconds
        values: 15x20
      - series: provisiond_decision_age_seconds{pool="web"}
        values: 10x10 70+60x9
    alert_rule_test:
      - alertname: ProvisiondDecisionsStale
        eval_time: 10m
      - alertname: ProvisiondDecisionsStale
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, pool: web }
            exp_annotations:
              summary: Pool web gets no new decisions.

  - name: one class of two misses its SLA
    interval: 1m
    input_series:
      - series: provisiond_attainment_ratio{pool="web",class="browse"}
        values: 0.93x20
      - series: provisiond_sla_target_ratio{pool="web",class="browse"}
        values: 0.9x20
      - series: provisiond_attainment_ratio{pool="web",class="checkout"}
        values: 0.93x20
      - series: provisiond_sla_target_ratio{pool="web",class="checkout"}
        values: 0.95x20
    alert_rule_test:
      - alertname: ProvisiondSlaMissed
        eval_time: 14m
      - alertname: ProvisiondSlaMissed
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, pool: web, class: checkout }
            exp_annotations:
              summary: Class checkout of pool web is under its SLA.

  - name: one objective of two is missed
    interval: 1m
    input_series:
      - series: provisiond_objective_attainment_ratio{pool="chat",class="all",objective="first_token"}
        values: 0.93x20
      - series: provisiond_objective_target_ratio{pool="chat",class="all",objective="first_token"}
        values: 0.9x20
      - series: provisiond_objective_attainment_ratio{pool="chat",class="all",objective="per_token"}
        values: 0.93x20
      - series: provisiond_objective_target_ratio{pool="chat",class="all",objective="per_token"}
        values: 0.95x20
    alert_rule_test:
      - alertname: ProvisiondObjectiveMissed
        eval_time: 14m
      - alertname: ProvisiondObjectiveMissed
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, pool: chat, class: all, objective: per_token }
            exp_annotations:
              summary: Class all of pool chat misses its objective per_token.

  - name: a short fault passes, and a long one alerts
    interval: 1m
    input_series:
      - series: provisiond_source_up{pool="web"}
        values: 1 0 0 1 0x10
      - series: provisiond_executor_up{pool="web",executor="kubernetes"}
        values: 1 0 0 1 0x10
      - series: provisiond_executor_up{pool="resting",executor="kubernetes"}
        values: 0x14
      - series: provisiond_warning{pool="resting",code="stopped_by_other"}
        values: 1x14
      - series: provisiond_store_up
        values: 1 0 0 1 0x10
      - series: provisiond_kubernetes_watch_up
        values: 1 0 0 1 0x10
      - series: provisiond_config_reload_ok
        values: 1 0 0 1 0x10
    alert_rule_test:
      - alertname: ProvisiondSourceDown
        eval_time: 6m
      - alertname: ProvisiondSourceDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, pool: web }
            exp_annotations:
              summary: Pool web cannot be measured; `provisiond status` names the query.
      - alertname: ProvisiondExecutorFailing
        eval_time: 6m
      - alertname: ProvisiondExecutorFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, pool: web, executor: kubernetes }
            exp_annotations:
              summary: Executor kubernetes of pool web does not carry decisions out.
      - alertname: ProvisiondStoreFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: provisiond cannot store its state.
      - alertname: ProvisiondWatchBroken
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: provisiond cannot watch SlaAutoscalers, so edits to them go unseen; its log has the cause.
      - alertname: ProvisiondReloadRefused
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: The configuration file is wrong, and provisiond would not start from it.

  - name: each warning has its own alert
    interval: 1m
    input_series:
      - series: provisiond_warning{pool="web",code="max_replicas"}
        values: 1x20
      - series: provisiond_warning{pool="web",code="never_ready"}
        values: 1x20
      - series: provisiond_warning{pool="web",code="glitch"}
        values: 1x20
      - series: provisiond_warning{pool="jobs",code="cannot_learn"}
        values: 1x20
    alert_rule_test:
      - alertname: ProvisiondCannotLearn
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, pool: jobs }
            exp_annotations:
              summary: Pool jobs lacks a measurement to learn from; `provisiond status` names it.
      - alertname: ProvisiondPoolCapped
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, pool: web, code: max_replicas }
            exp_annotations:
              summary: Pool web needs more replicas than max_replicas allows.
      - alertname: ProvisiondScalingDoesNotHelp
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, pool: web, code: never_ready }
            exp_annotations:
              summary: Pool web reports never_ready, which more replicas do not mend.

  - name: records are set aside, and then their rows are deleted
    interval: 1m
    input_series:
      - series: provisiond_set_aside_records{pool="web",instance="a"}
        values: 2x5 stale
      - series: provisiond_set_aside_records{pool="web",instance="b"}
        values: 2x5 stale
      - series: provisiond_set_aside_records{instance="a"}
        values: 1x5 stale
    alert_rule_test:
      - alertname: ProvisiondRecordSetAside
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, pool: web }
            exp_annotations:
              summary: Stored records of web could not be read, and were set aside; `provisiond status` gives the cause.
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: Stored records of the hosts could not be read, and were set aside; `provisiond status` gives the cause.
      - alertname: ProvisiondRecordSetAside
        eval_time: 8m

  - name: ticks fall behind
    interval: 1m
    input_series:
      - series: provisiond_ticks_total
        values: 0+100x60
      - series: provisiond_late_ticks_total
        values: 0+5x30 200+50x29
    alert_rule_test:
      - alertname: ProvisiondTicksLate
        eval_time: 30m
      - alertname: ProvisiondTicksLate
        eval_time: 50m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: More than a tenth of provisiond's ticks start late; give it more CPU.
