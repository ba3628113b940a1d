# A conditional VAE for each signal given its causal parents, with control charts of its residuals.
data: {recognise: true}
model: {kind: mechanisms, score: residual, incidents: 0.05}
training: {epochs: 50, patience: 5, steps_per_epoch: 100, learning_rate: 0.005}
scoring: {kind: multiscale}
