# The default, fast and the classical baselines on the eight public data sets.
datasets: [tep, cmapss, batadal, skab, smd, msl, petshop, causrca]
variants:
  default: {preset: default}
  fast: {preset: fast}
  pca: {preset: pca}
  dpca: {preset: dpca}
  iforest: {preset: iforest}
  mahalanobis: {preset: mahalanobis}
