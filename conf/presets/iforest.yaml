# Baseline: an isolation forest over whole rows.
discovery:
  kind: none
model:
  kind: iforest
