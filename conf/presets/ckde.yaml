# A conditional kernel density for each signal given its causal parents (Heppel et al. 2024).
discovery: {kind: pcmci_plus, max_lag: 3, test: robust_parcorr, unoriented: drop}
model: {kind: mechanisms, mechanism: ckde}
