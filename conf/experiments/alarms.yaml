# Alarms on the fifteen labelled data sets, and the mean over them.
measures: [ap_or_rate, f1, false_alarm_rate, event_recall]
datasets: [tep, cmapss, batadal, skab, smd, msl, gecco, lbnl, wells, pronto, river, jumpstarter,
           calit2, nab, office]
variants:
  default: {preset: default}
  fast: {preset: fast}
  # The simple rules: each score is smoothed over 8 rows, and cut at its 99.9% held-out quantile.
  largest z:
    preset: zscore
    config: &smoothed {scoring.smooth: 8, threshold.kind: quantile}
  largest z, floored:
    preset: zscore
    config: {<<: *smoothed, model.floor: 0.02}
  mean squared z:
    preset: zscore
    config: {<<: *smoothed, model.statistic: mean_square}
  PCA residual:
    preset: pca
    config: {<<: *smoothed, model.statistic: q}
  Mahalanobis:
    preset: mahalanobis
    config: *smoothed
