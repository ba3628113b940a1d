# Qiu et al. on their autoregression whose links change: the first signal against its own threshold.
variants:
  ggm-n: {preset: ggm-n}
  ggm-c: {preset: ggm-c}
config:
  discovery.max_lag: 3
  threshold.kind: paper
datasets:
  - {simulator: qiu, signal: x1}
measures: [signal_recall, signal_precision, signal_f1, top3]
seeds: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
