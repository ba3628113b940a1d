# Qiu et al. on TEP faults 4, 5 and 11: the named signal against its own threshold, and its rank.
variants:
  ggm-n: {preset: ggm-n}
  ggm-c: {preset: ggm-c}
  # The paper's recall and precision on fault 5 imply that 41% of its normal rows were in alarm.
  ggm-c at level 0.6: {preset: ggm-c, config: {model.level: 0.6}}
config:
  threshold.kind: paper
datasets:
  - {name: tep, label: fault 4, recordings: [d04], signal: XMV10}
  - {name: tep, label: fault 5, recordings: [d05], signal: XMEAS22}
  - {name: tep, label: fault 11, recordings: [d11], signal: XMV10}
  - {name: tep, label: fault 5 on XMV11, recordings: [d05], signal: XMV11}
measures: [signal_recall, signal_precision, signal_f1, signal_rank_early, signal_rank_late]
