# Yang et al. (2022), figure 6: cleaning training data whose first 20% of rows are noisy.
seeds: [0, 1, 2]
measures: [f1, best_threshold_f1, graph_precision, graph_recall]
config:
  discovery: {max_lag: 0, max_degree: 5}
  model.score: reconstruction
  training.epochs: 25
  threshold.kind: paper
datasets:
  - {simulator: yang, label: 20% noisy, parameters: {relation: linear, noisy_share: 0.2}}
variants:
  no cleaning: {preset: fges-cvae}
  clean 3%: {preset: fges-cvae, config: {cleaning: {share: 0.03, rounds: 3}}}
  clean 20%: {preset: fges-cvae, config: {cleaning: {share: 0.2, rounds: 3}}}
