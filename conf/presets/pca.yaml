# Baseline: principal components, with Hotelling's T² and the squared residual Q.
discovery:
  kind: none
model:
  kind: pca
