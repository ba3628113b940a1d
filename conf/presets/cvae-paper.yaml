# A conditional VAE for each signal given its causal parents, scored by likelihood.
model: {kind: mechanisms}
training: {epochs: 50, learning_rate: 0.005}
