# An FGES graph, conditional VAEs and the smallest tail probability (Yang et al. 2022).
discovery: {kind: fges, penalty_discount: 20}
model: {kind: mechanisms, hidden: [10, 20, 10], latent: 5, roots: autoregression, score: tail}
training: {epochs: 50, learning_rate: 0.005}
scoring: {kind: mad, normalise: false}
diagnosis: {kind: propagation, alpha: 0.1}
