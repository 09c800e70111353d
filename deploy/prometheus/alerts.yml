groups:
  - name: wetgas
    rules:
      - alert: WetgasDown
        # A box that pushes its samples cannot say that it is dead: they just stop.
        expr: >-
          up{job="wetgas"} == 0
          or (last_over_time(up{job="wetgas"}[7d]) unless on (site, instance) up{job="wetgas"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: The gateway at {{ $labels.instance }} does not answer.
          action: Read `journalctl -u wetgas` on the box. The time down is a gap in the records.
      - alert: WetgasSourceDown
        expr: wetgas_source_up == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: The link to {{ $labels.source }} is down.
          action: The status page names the cause, and `wetgas check --connect` says what to do.
      - alert: WetgasMeterBad
        expr: wetgas_meter_quality == 2 unless on (instance, source) wetgas_source_up == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.meter }} has no value.'
          action: Its flags on the status page name the input or the cause. Its totals stand still until it is mended.
      - alert: WetgasOutOfRange
        expr: max without (flag, effect) (wetgas_meter_flag{effect="out_of_range"})
        for: 6h
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.meter }} has been outside a model''s range for six hours.'
          action: Choose a model that covers this flow, or calibrate to the site with `wetgas fit`.
      - alert: WetgasDpSaturated
        expr: max without (effect) (wetgas_meter_flag{flag=~"(dp|ppl|recovered_dp)_saturated"})
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.meter }} has a saturated DP transmitter.'
          action: Widen the transmitter's range, or stack a second one. `wetgas size` gives the wet DP to expect.
      - alert: WetgasLiquidRising
        expr: avg_over_time(wetgas_lockhart_martinelli_ratio[1h]) > 1.5 * avg_over_time(wetgas_lockhart_martinelli_ratio[1d] offset 1d) + 0.01
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.meter }} carries half as much liquid again as a day ago.'
          action: Check the third tap for blockage, then test the well for water breakthrough or liquid loading.
      - alert: WetgasWellTestStale
        expr: max without (flag, effect) (wetgas_meter_flag{flag="well_test_stale"})
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: The well test of {{ $labels.meter }} is older than its max_age.
          action: Test the well, and enter the result with `wetgas test add` or the meter's EnterWellTest method.
      - alert: WetgasWellTestDue
        expr: wetgas_meter_next_test_due_timestamp_seconds - time() < 7 * 86400
        for: 6h
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.meter }} needs a separator test within a week, to stay within its uncertainty limit.'
          action: Test the well at its present flow, and enter the result with `wetgas test add`.
      - alert: WetgasWellTestDisagrees
        expr: max without (effect) (wetgas_meter_flag{flag=~"well_test_suspect|gas_bias"})
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.meter }} and its latest separator test disagree.'
          action: Check the test in `wetgas test list`, then reject or confirm it. If the gas differs, inspect the element.
      - alert: WetgasCycleOverruns
        expr: increase(wetgas_cycle_overruns_total[5m]) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The gateway at {{ $labels.instance }} keeps skipping cycles.
          action: Lengthen the meters' interval, or give the box more CPU.
      - alert: WetgasStorageFault
        expr: wetgas_storage_fault == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The gateway at {{ $labels.instance }} cannot write its database.
          action: Free or remount the disk. Do not restart first, since the latest totals wait in memory.
      - alert: WetgasCertificateExpiring
        expr: wetgas_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: The {{ $labels.kind }} certificate {{ $labels.subject }} expires within 30 days.
          action: Renew ours with `wetgas cert renew`, or a peer's on that peer, and trust the new one.
