# The discovered graph against the true one, on the three data sets that have one.
measures: [directed_f1, undirected_f1]
datasets: [tunnel, gauges, netsim]
variants:
  default: {preset: default}
  fast: {preset: fast}
