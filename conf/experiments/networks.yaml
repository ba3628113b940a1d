# The networks beside the default and the Mahalanobis distance, and the mean over five data sets.
measures: [ap_or_rate, false_alarm_rate, event_recall]
datasets: [tep, batadal, skab, pronto, lbnl]
variants:
  default: {preset: default}
  mahalanobis: {preset: mahalanobis}
  te-gcn: {preset: te-gcn}
  cvae: {preset: cvae}
  vae: {preset: vae}
