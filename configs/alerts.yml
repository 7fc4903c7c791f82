groups:
  - name: governor
    rules:
      # A host that is about to suspend itself says until when, and is not missed before that.
      - alert: GovernorDown
        expr: |
          up{job="governor"} == 0
          unless on (instance) last_over_time(governor_planned_sleep_end_timestamp_seconds[1d]) > time()
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "governor on {{ $labels.instance }} does not answer."

      - alert: GovernorDeviceLost
        expr: governor_device_up == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} cannot be watched."

      # The daemon backs off to one try in six hours, so this window always holds two.
      - alert: GovernorCommandsFailing
        expr: increase(governor_command_failures_total[13h]) > 1.5
        labels: { severity: warning }
        annotations:
          summary: "Commands to {{ $labels.device }} on {{ $labels.instance }} keep failing."

      # A spent budget is used again as soon as it holds one entry, so it never shows 2.
      - alert: GovernorWearBudgetSpent
        expr: |
          max_over_time(governor_wear_budget_left[1h]) < 1.5
          and last_over_time(governor_wear_budget_limit[1h]) >= 2
          and on (instance, device)
            last_over_time(governor_device_info{mode="control", kind!="simulated"}[1h])
        for: 2h
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} has spent its {{ $labels.state }} budget."

      # A gap in a series would begin `for` again, and a host may sleep for nearly a day.
      - alert: GovernorDiskNeverRests
        expr: |
          last_over_time(governor_asleep_ratio[1d]) < 0.02
          and on (instance, device) last_over_time(governor_device_info{kind="disk", policy!="never"}[1d])
          and on (instance, device) last_over_time(governor_device_up[1d]) == 1
        for: 1d
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} never rests; `governor why` says who keeps it awake."

      - alert: GovernorWorseThanBaseline
        expr: |
          increase(governor_energy_joules_total{policy="governed"}[3d])
            > ignoring (policy) 1.05 * increase(governor_energy_joules_total{policy="baseline"}[3d])
          and on (instance, device) last_over_time(governor_device_info{kind!="simulated"}[1d])
        for: 1d
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} uses an estimated 5% or more above its baseline."
