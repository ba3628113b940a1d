# Alert rules for `cgad monitor`. Add this file to `rule_files`, and scrape the monitor as the job `cgad`.
groups:
  - name: cgad
    rules:
      - alert: CgadFault
        # A cause stays five minutes after its event, so a short event between two scrapes fires too.
        expr: cgad_cause{rank="1"}
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.entity }} is not normal. The likely cause is {{ $labels.signal }}."
      - alert: CgadOffsetAbsorbed
        expr: cgad_absorbed_offset
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.signal }} of {{ $labels.entity }} is off by {{ $value | humanize }}, and the detector has adapted to it."

      # The rest fire when the rules above could not: silence is not health.
      - alert: CgadMonitorDown
        expr: up{job="cgad"} == 0 or absent(cgad_healthy)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The monitor cannot be scraped, so no fault would be told."
      - alert: CgadSourceDown
        expr: cgad_source_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The monitor cannot read its source."
      - alert: CgadNoData
        expr: cgad_entities == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No row has reached the monitor. Check its queries, topics or file."
      - alert: CgadNotWatching
        # Without the state as a label, so that passing from one state to another resets no timer.
        expr: sum without (state) (cgad_entity_state{state=~"stalled|failed|blind|catching_up"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.entity }} is not watched: its rows have stopped, lag or cannot be scored."
      - alert: CgadUntrained
        expr: cgad_recorded_ratio
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.entity }} has no model yet, and {{ $value | humanizePercentage }} of the rows for one."
      - alert: CgadDeadSensor
        expr: cgad_dead_signal
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.signal }} of {{ $labels.entity }} is {{ $labels.how }}."
      - alert: CgadInputRefused
        expr: increase(cgad_refused_total{reason!="late"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The monitor passes over input ({{ $labels.reason }}). Its records say which."
      - alert: CgadOutputDown
        expr: cgad_output_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Events cannot be delivered to the {{ $labels.output }} output. They wait."
      - alert: CgadRecordRejected
        expr: cgad_output_rejected == 1
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.output }} output rejected a record. It is in rejected-{{ $labels.output }}.jsonl, in the monitor's folder."
      - alert: CgadUnhealthy
        # For whatever the other rules miss, such as two troubles that take turns.
        expr: avg_over_time(cgad_healthy[30m]) < 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The monitor has been unhealthy for most of half an hour. /healthz says why."
      - alert: CgadRetrainingFails
        expr: cgad_training_failed == 1 and on (job, instance, entity) time() - cgad_model_timestamp_seconds > 30 * 86400
        labels: {severity: info}
        annotations:
          summary: "No new model of {{ $labels.entity }} has been accepted for 30 days."
