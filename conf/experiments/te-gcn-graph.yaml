# What the graph and the training earn te-gcn, on the five sets of the experiment `networks`.
seeds: [0, 1, 2]
measures: [ap_or_rate, false_alarm_rate, event_recall]
datasets: [tep, batadal, skab, pronto, lbnl]
variants:
  te-gcn: {preset: te-gcn}
  no links: {preset: te-gcn, config: {discovery.kind: none}}
  untrained: {preset: te-gcn, config: {training: {epochs: 1, learning_rate: 1.0e-9}}}
  every link: {preset: te-gcn, config: {discovery.kind: full}}
