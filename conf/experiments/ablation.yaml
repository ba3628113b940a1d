# The default's detection without each of its ingredients in turn, on `fast`, which shares them.
datasets: [tep, cmapss, batadal, skab, smd, msl]
variants:
  fast: {preset: fast}
  no graph: {preset: fast, graph: empty}
  PCMCI+ graph: {preset: fast, config: {discovery: {kind: pcmci_plus}}}
  no pruning: {preset: fast, config: {model.min_gain: 0}}
  no tolerance: {preset: fast, config: {model.tolerance: 0}}
  no mechanism view: {preset: fast, config: {scoring.views: [parents, past]}}
  no parents view: {preset: fast, config: {scoring.views: [mechanism, past]}}
  no past view: {preset: fast, config: {scoring.views: [mechanism, parents]}}
  no spike: {preset: fast, config: {scoring.checks: [shift, spread, stuck]}}
  no spread: {preset: fast, config: {scoring.checks: [spike, shift, stuck]}}
  no stuck: {preset: fast, config: {scoring.checks: [spike, shift, spread]}}
  no caution: {preset: fast, config: {scoring.caution: 0}}
  no release: {preset: fast, config: {scoring.release: false}}
  no fading: {preset: fast, config: {scoring.patience: 0}}
  plain quantile: {preset: fast, config: {threshold.kind: quantile}}
  plain MAD: {preset: fast, config: {scoring: {kind: mad}}}
