# The transfer-entropy forecaster of Febrinanto et al. and its three ablations.
# As published. discovery.threshold is the paper's rule; the preset has `auto`.
measures: [ap, auroc, f1, links]
datasets:
  - {name: smd, entities: [machine-1-2]}
  - {name: tep, measures: [rate, ap, auroc, f1, links]}
  - {name: msl, entities: [C-1]}
variants:
  te-gcn: {preset: te-gcn-paper, config: {discovery.threshold: 0.1}}
  no causal graph: {preset: te-gcn-paper, config: {discovery.kind: full}}
  no GCN: {preset: te-gcn-paper, config: {discovery.threshold: 0.1, model.gcn: false}}
  no MAD: {preset: te-gcn-paper, config: {discovery.threshold: 0.1, scoring.normalise: false}}
