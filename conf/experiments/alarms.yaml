# Alarms on the fifteen labelled data sets, and the mean over them.
measures: [ap_or_rate, f1, false_alarm_rate, event_recall]
datasets: [tep, cmapss, batadal, skab, smd, msl, gecco, lbnl, wells, pronto, river, jumpstarter,
           calit2, nab, office]
variants:
  default: {preset: default}
  fast: {preset: fast}
