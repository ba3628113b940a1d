# Kernel densities below three causal parents and conditional VAEs above (Heppel et al. 2024).
discovery: {kind: pcmci_plus, max_lag: 3, test: robust_parcorr, unoriented: drop}
model: {kind: mechanisms, ckde_below: 3}
training: {epochs: 50, learning_rate: 0.005}
