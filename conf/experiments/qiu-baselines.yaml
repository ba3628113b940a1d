# The PCA rivals of Qiu et al. on TEP faults 4, 5 and 11, each cut at its 95% quantile.
variants:
  pca-t2: {preset: pca, config: {model.statistic: t2}}
  pca-q: {preset: pca, config: {model.statistic: q}}
  dpca-t2: {preset: dpca, config: {model.statistic: t2}}
  dpca-q: {preset: dpca, config: {model.statistic: q}}
config:
  threshold.kind: quantile
  threshold.risk: 0.05
datasets:
  - {name: tep, label: fault 4, recordings: [d04]}
  - {name: tep, label: fault 5, recordings: [d05]}
  - {name: tep, label: fault 11, recordings: [d11]}
measures: [f1]
