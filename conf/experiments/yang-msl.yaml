# Yang et al. (2022), table 4: the Mars rover's 27 channels, with a graph from the PC algorithm.
measures: [ap, f1, best_threshold_f1, point_adjusted_f1]
datasets: [msl]
variants:
  pc-cvae:
    preset: fges-cvae
    config:
      discovery: {kind: pc}
      model.score: reconstruction
      training.epochs: 25
      threshold.kind: paper
  iforest: {preset: iforest}
