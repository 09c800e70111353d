# Each alert is silent at one time and fires at a later one. Run: promtool test rules alerts.test.yml
rule_files:
  - alerts.yml
tests:
  - interval: 1m
    input_series:
      - series: up{job="wetgas",instance="edge"}
        values: 1x9 0x60
    alert_rule_test:
      - alertname: WetgasDown
        eval_time: 10m
      - alertname: WetgasDown
        eval_time: 13m
        exp_alerts:
          - exp_labels:
              severity: critical
              job: wetgas
              instance: edge
            exp_annotations:
              summary: The gateway at edge does not answer.
              action: Read `journalctl -u wetgas` on the box. The time down is a gap in the records.
  # Under remote-write, north dies and comes back after two days, while south goes on.
  - interval: 1m
    input_series:
      - series: up{job="wetgas",instance="north",site="north"}
        values: 1x9 _x2880 1x10
      - series: up{job="wetgas",instance="south",site="south"}
        values: 1x2900
    alert_rule_test:
      - alertname: WetgasDown
        eval_time: 14m
      - alertname: WetgasDown
        eval_time: 18m
        exp_alerts: &north_is_down
          - exp_labels:
              severity: critical
              job: wetgas
              instance: north
              site: north
            exp_annotations:
              summary: The gateway at north does not answer.
              action: Read `journalctl -u wetgas` on the box. The time down is a gap in the records.
      - alertname: WetgasDown
        eval_time: 2d
        exp_alerts: *north_is_down
      - alertname: WetgasDown
        eval_time: 2d12m
  - interval: 1m
    input_series:
      - series: wetgas_source_up{source="plc"}
        values: 1x9 0x60
    alert_rule_test:
      - alertname: WetgasSourceDown
        eval_time: 10m
      - alertname: WetgasSourceDown
        eval_time: 13m
        exp_alerts:
          - exp_labels:
              severity: critical
              source: plc
            exp_annotations:
              summary: The link to plc is down.
              action: The status page names the cause, and `wetgas check --connect` says what to do.
  - interval: 1m
    input_series:
      - series: wetgas_meter_quality{meter="FT-101",source="plc"}
        values: 0x9 2x60
      - series: wetgas_meter_quality{meter="FT-102",source="rtu"}
        values: 2x70
      - series: wetgas_source_up{source="rtu"}
        values: '0x70'
    alert_rule_test:
      - alertname: WetgasMeterBad
        eval_time: 13m
      - alertname: WetgasMeterBad
        eval_time: 16m
        exp_alerts:
          - exp_labels:
              severity: critical
              meter: FT-101
              source: plc
            exp_annotations:
              summary: FT-101 has no value.
              action: Its flags on the status page name the input or the cause. Its totals stand still until it is mended.
  - interval: 1m
    input_series:
      - series: wetgas_meter_flag{meter="FT-101",flag="gas_froude_low",effect="out_of_range"}
        values: 1x400
      - series: wetgas_meter_flag{meter="FT-102",flag="low_flow_cutoff",effect="notice"}
        values: 1x400
    alert_rule_test:
      - alertname: WetgasOutOfRange
        eval_time: 5h
      - alertname: WetgasOutOfRange
        eval_time: 6h10m
        exp_alerts:
          - exp_labels:
              severity: warning
              meter: FT-101
            exp_annotations:
              summary: FT-101 has been outside a model's range for six hours.
              action: Choose a model that covers this flow, or calibrate to the site with `wetgas fit`.
  - interval: 1m
    input_series:
      - series: wetgas_meter_flag{meter="FT-101",flag="dp_saturated",effect="uncertain"}
        values: 1x60
    alert_rule_test:
      - alertname: WetgasDpSaturated
        eval_time: 9m
      - alertname: WetgasDpSaturated
        eval_time: 11m
        exp_alerts:
          - exp_labels:
              severity: warning
              meter: FT-101
              flag: dp_saturated
            exp_annotations:
              summary: FT-101 has a saturated DP transmitter.
              action: Widen the transmitter's range, or stack a second one. `wetgas size` gives the wet DP to expect.
  - interval: 1m
    input_series:
      - series: wetgas_lockhart_martinelli_ratio{meter="FT-101"}
        values: 0.04x1600 0.09x300
    alert_rule_test:
      - alertname: WetgasLiquidRising
        eval_time: 26h
      - alertname: WetgasLiquidRising
        eval_time: 29h
        exp_alerts:
          - exp_labels:
              severity: warning
              meter: FT-101
            exp_annotations:
              summary: FT-101 carries half as much liquid again as a day ago.
              action: Check the third tap for blockage, then test the well for water breakthrough or liquid loading.
  - interval: 1m
    input_series:
      - series: wetgas_meter_flag{meter="FT-101",flag="well_test_stale",effect="uncertain"}
        values: 1x90
    alert_rule_test:
      - alertname: WetgasWellTestStale
        eval_time: 50m
      - alertname: WetgasWellTestStale
        eval_time: 70m
        exp_alerts:
          - exp_labels:
              severity: warning
              meter: FT-101
            exp_annotations:
              summary: The well test of FT-101 is older than its max_age.
              action: Test the well, and enter the result with `wetgas test add` or the meter's EnterWellTest method.
  - interval: 1m
    input_series:
      - series: wetgas_cycle_overruns_total{instance="edge"}
        values: 0x5 1x30 1+5x40
    alert_rule_test:
      - alertname: WetgasCycleOverruns
        eval_time: 30m
      - alertname: WetgasCycleOverruns
        eval_time: 60m
        exp_alerts:
          - exp_labels:
              severity: warning
              instance: edge
            exp_annotations:
              summary: The gateway at edge keeps skipping cycles.
              action: Lengthen the meters' interval, or give the box more CPU.
  - interval: 1m
    input_series:
      - series: wetgas_storage_fault{instance="edge"}
        values: 0x9 1x60
    alert_rule_test:
      - alertname: WetgasStorageFault
        eval_time: 9m
      - alertname: WetgasStorageFault
        eval_time: 12m
        exp_alerts:
          - exp_labels:
              severity: critical
              instance: edge
            exp_annotations:
              summary: The gateway at edge cannot write its database.
              action: Free or remount the disk. Do not restart first, since the latest totals wait in memory.
  - interval: 1m
    input_series:
      - series: wetgas_certificate_expiry_timestamp_seconds{kind="own",subject="CN=wetgas"}
        values: 2599200x300
    alert_rule_test:
      - alertname: WetgasCertificateExpiring
        eval_time: 2h30m
      - alertname: WetgasCertificateExpiring
        eval_time: 3h30m
        exp_alerts:
          - exp_labels:
              severity: warning
              kind: own
              subject: CN=wetgas
            exp_annotations:
              summary: The own certificate CN=wetgas expires within 30 days.
              action: Renew ours with `wetgas cert renew`, or a peer's on that peer, and trust the new one.
  - interval: 1m
    input_series:
      - series: wetgas_meter_next_test_due_timestamp_seconds{meter="FT-101"}
        values: 612000x600
    alert_rule_test:
      - alertname: WetgasWellTestDue
        eval_time: 7h30m
      - alertname: WetgasWellTestDue
        eval_time: 8h30m
        exp_alerts:
          - exp_labels:
              severity: warning
              meter: FT-101
            exp_annotations:
              summary: FT-101 needs a separator test within a week, to stay within its uncertainty limit.
              action: Test the well at its present flow, and enter the result with `wetgas test add`.
  - interval: 1m
    input_series:
      - series: wetgas_meter_flag{meter="FT-101",flag="well_test_suspect",effect="uncertain"}
        values: 1x30
    alert_rule_test:
      - alertname: WetgasWellTestDisagrees
        eval_time: 9m
      - alertname: WetgasWellTestDisagrees
        eval_time: 11m
        exp_alerts:
          - exp_labels:
              severity: warning
              meter: FT-101
              flag: well_test_suspect
            exp_annotations:
              summary: FT-101 and its latest separator test disagree.
              action: Check the test in `wetgas test list`, then reject or confirm it. If the gas differs, inspect the element.
