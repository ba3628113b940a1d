# The classical baselines on the eight public data sets, each by its own protocol.
datasets: [tep, cmapss, batadal, skab, smd, msl, petshop, causrca]
variants:
  pca: {preset: pca}
  dpca: {preset: dpca}
  iforest: {preset: iforest}
  mahalanobis: {preset: mahalanobis}
