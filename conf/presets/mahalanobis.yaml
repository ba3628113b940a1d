# Baseline: the Mahalanobis distance from the training mean.
discovery:
  kind: none
model:
  kind: mahalanobis
