# Yang et al. (2022), tables 2 and 3: detection and causes in the six simulated settings.
seeds: [0, 1, 2]
measures: [f1, best_threshold_f1, top1, top2, top3]
datasets:
  - simulator: yang
    label: linear measurement
    parameters: {relation: linear, anomaly: measurement}
  - simulator: yang
    label: linear intervention
    parameters: {relation: linear, anomaly: intervention}
  - simulator: yang
    label: linear effect
    parameters: {relation: linear, anomaly: effect}
  - simulator: yang
    label: nonlinear measurement
    parameters: {relation: nonlinear, anomaly: measurement}
  - simulator: yang
    label: nonlinear intervention
    parameters: {relation: nonlinear, anomaly: intervention}
  - simulator: yang
    label: nonlinear effect
    parameters: {relation: nonlinear, anomaly: effect}
variants:
  fges-cvae:
    preset: fges-cvae
    config: &paper
      discovery: {max_lag: 0, max_degree: 5}
      model.score: reconstruction
      training.epochs: 25
      threshold.kind: paper
  true graph: {preset: fges-cvae, graph: true, config: *paper}
  iforest: {preset: iforest}
  ae:
    preset: ae
    config: {data.recognise: false, training: {epochs: 25, batch_size: 256, learning_rate: 0.004}}
