# Baseline: dynamic PCA, on each row beside the two before it.
discovery:
  kind: none
model:
  kind: pca
  lags: 2
