# Linear mechanisms on the causal graph, with a network for each signal that it explains better.
data: {recognise: true}
discovery: {kind: fges, unoriented: both, orient: true, min_confidence: 0.7}
model:
  kind: hybrid
  terms: [delays, filters, curves, gains, clock, noise]
  incidents: 0.05
  networks: both
  quick_test: true
training: {epochs: 20, patience: 4, learning_rate: 0.01}
scoring: {kind: multiscale}
diagnosis: {kind: origin}
