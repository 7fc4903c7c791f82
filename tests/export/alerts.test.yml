# Two hosts with devices of the same name: only host a may alert.
rule_files: [../../configs/alerts.yml]
evaluation_interval: 5m

tests:
  - interval: 5m
    input_series:
      - { series: 'up{job="governor", instance="a"}', values: "0x9" }
      - { series: 'up{job="governor", instance="b"}', values: "1x9" }
      - { series: 'governor_device_up{instance="a", device="d"}', values: "1 0x9" }
      - { series: 'governor_device_up{instance="b", device="d"}', values: "1 0 1x9" }
      - { series: 'governor_command_failures_total{instance="a", device="d"}', values: "0 1 2 3x9" }
      - { series: 'governor_command_failures_total{instance="b", device="d"}', values: "0 1x11" }
    alert_rule_test:
      - { eval_time: 10m, alertname: GovernorDeviceLost }
      - eval_time: 30m
        alertname: GovernorDown
        exp_alerts:
          - exp_labels: { severity: warning, job: governor, instance: a }
            exp_annotations: { summary: governor on a does not answer. }
      - eval_time: 30m
        alertname: GovernorDeviceLost
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, device: d }
            exp_annotations: { summary: d on a cannot be watched. }
      - eval_time: 30m
        alertname: GovernorCommandsFailing
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, device: d }
            exp_annotations: { summary: Commands to d on a keep failing. }

  - interval: 5m
    input_series:
      - { series: 'governor_device_info{instance="a", device="d", kind="disk", mode="control"}', values: "1x400" }
      - { series: 'governor_device_info{instance="b", device="d", kind="disk", mode="control"}', values: "1x400" }
      - { series: 'governor_device_info{instance="c", device="d", kind="simulated", mode="control"}', values: "1x400" }
      - { series: 'governor_wear_budget_left{instance="a", device="d", state="standby"}', values: "0.5x400" }
      - { series: 'governor_asleep_ratio{instance="a", device="d"}', values: "0x400" }
      - { series: 'governor_asleep_ratio{instance="b", device="d"}', values: "0x200 0.1x200" }
      - { series: 'governor_device_up{instance="a", device="d"}', values: "1x400" }
      - { series: 'governor_device_up{instance="b", device="d"}', values: "1x400" }
      - { series: 'governor_wear_budget_left{instance="b", device="d", state="standby"}', values: "0+0.1x400" }
      - { series: 'governor_wear_budget_left{instance="c", device="d", state="standby"}', values: "0x400" }
      - { series: 'governor_wear_budget_limit{instance="a", device="d", state="standby"}', values: "27x400" }
      - { series: 'governor_wear_budget_limit{instance="b", device="d", state="standby"}', values: "27x400" }
      - { series: 'governor_wear_budget_limit{instance="c", device="d", state="standby"}', values: "27x400" }
      - { series: 'governor_energy_joules_total{instance="a", device="d", policy="governed"}', values: "0+110x400" }
      - { series: 'governor_energy_joules_total{instance="a", device="d", policy="baseline"}', values: "0+100x400" }
      - { series: 'governor_energy_joules_total{instance="b", device="d", policy="governed"}', values: "0+102x400" }
      - { series: 'governor_energy_joules_total{instance="b", device="d", policy="baseline"}', values: "0+100x400" }
      - { series: 'governor_energy_joules_total{instance="c", device="d", policy="governed"}', values: "0+200x400" }
      - { series: 'governor_energy_joules_total{instance="c", device="d", policy="baseline"}', values: "0+100x400" }
    alert_rule_test:
      - eval_time: 3h
        alertname: GovernorWearBudgetSpent
        exp_alerts:
          - exp_labels: { severity: info, instance: a, device: d, state: standby }
            exp_annotations: { summary: d on a has spent its standby budget. }
      - eval_time: 30h
        alertname: GovernorDiskNeverRests
        exp_alerts:
          - exp_labels: { severity: info, instance: a, device: d }
            exp_annotations: { summary: "d on a never rests; `governor why` says who keeps it awake." }
      - eval_time: 30h
        alertname: GovernorWorseThanBaseline
        exp_alerts:
          - exp_labels: { severity: info, instance: a, device: d }
            exp_annotations: { summary: d on a uses an estimated 5% or more above its baseline. }

  # Both fall silent after five minutes. Host a has said that it sleeps until the second hour.
  - interval: 5m
    input_series:
      - { series: 'up{job="governor", instance="a"}', values: "1 1 0x40" }
      - { series: 'up{job="governor", instance="b"}', values: "1 1 0x40" }
      - { series: 'governor_planned_sleep_end_timestamp_seconds{instance="a"}', values: "0 7200 stale" }
      - { series: 'governor_planned_sleep_end_timestamp_seconds{instance="b"}', values: "7200 0 stale" }
    alert_rule_test:
      - eval_time: 2h
        alertname: GovernorDown
        exp_alerts:
          - exp_labels: { severity: warning, job: governor, instance: b }
            exp_annotations: { summary: governor on b does not answer. }
      - eval_time: 2h15m
        alertname: GovernorDown
        exp_alerts:
          - exp_labels: { severity: warning, job: governor, instance: a }
            exp_annotations: { summary: governor on a does not answer. }
          - exp_labels: { severity: warning, job: governor, instance: b }
            exp_annotations: { summary: governor on b does not answer. }

  - name: a drive that refuses every stop, once the daemon has backed off to six hours
    interval: 5m
    input_series:
      - series: 'governor_command_failures_total{instance="a", device="d"}'
        values: "0 9x71 10x71 11x71 12x71 13x71 14x71 15x71"
      - { series: 'governor_command_failures_total{instance="b", device="d"}', values: "0x380 1x120" }
    alert_rule_test:
      - eval_time: 33h
        alertname: GovernorCommandsFailing
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, device: d }
            exp_annotations: { summary: Commands to d on a keep failing. }

  - name: a host that sleeps for 16 hours of each day
    interval: 5m
    input_series:
      - series: 'governor_asleep_ratio{instance="a", device="d"}'
        values: "0x95 stale _x191 0x95 stale _x191 0x95"
      - series: 'governor_device_up{instance="a", device="d"}'
        values: "1x95 stale _x191 1x95 stale _x191 1x95"
      - series: 'governor_device_info{instance="a", device="d", kind="disk", policy="auto"}'
        values: "1x95 stale _x191 1x95 stale _x191 1x95"
      - series: 'governor_energy_joules_total{instance="a", device="d", policy="governed"}'
        values: "0+110x95 stale _x191 10560+110x95 stale _x191 21120+110x95"
      - series: 'governor_energy_joules_total{instance="a", device="d", policy="baseline"}'
        values: "0+100x95 stale _x191 9600+100x95 stale _x191 19200+100x95"
    alert_rule_test:
      - eval_time: 52h
        alertname: GovernorDiskNeverRests
        exp_alerts:
          - exp_labels: { severity: info, instance: a, device: d }
            exp_annotations: { summary: "d on a never rests; `governor why` says who keeps it awake." }
      - eval_time: 52h
        alertname: GovernorWorseThanBaseline
        exp_alerts:
          - exp_labels: { severity: info, instance: a, device: d }
            exp_annotations: { summary: d on a uses an estimated 5% or more above its baseline. }
