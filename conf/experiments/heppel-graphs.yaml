# Heppel et al. (2024), table 1: what a true, discovered, full, wrong or empty graph is worth.
seeds: [0, 1, 2, 3, 4]
measures: [ap]
config:
  data.recognise: false
  scoring: {kind: mad, normalise: false, pool: max, smooth: 1}
datasets:
  - {simulator: heppel, label: measurement, parameters: {anomaly: measurement}}
  - {simulator: heppel, label: effect, parameters: {anomaly: effect}}
  - {simulator: heppel, label: intervention, parameters: {anomaly: intervention}}
variants:
  true graph: {preset: cvae-paper, graph: true}
  discovered graph: {preset: cvae-paper, config: {discovery: {kind: pcmci, max_lag: 2, same_row: false}}}
  full graph: {preset: cvae-paper, graph: full}
  wrong graph: {preset: cvae-paper, graph: wrong}
  empty graph: {preset: cvae-paper, graph: empty}
  true graph, ckde: {preset: ckde, graph: true}
  vae: {preset: vae, config: {model.latent: 2}}
  kde: {preset: kde}
