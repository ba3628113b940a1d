# The default without the network: trains in seconds and never imports torch.
data: {recognise: true}
discovery: {kind: fges, unoriented: both, orient: true, min_confidence: 0.7}
model:
  terms: [delays, filters, curves, gains, clock, noise]
  incidents: 0.05
scoring: {kind: multiscale}
diagnosis: {kind: origin}
