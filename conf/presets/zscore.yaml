# Baseline: the largest distance of any signal from its training mean, in deviations.
discovery:
  kind: none
model:
  kind: zscore
