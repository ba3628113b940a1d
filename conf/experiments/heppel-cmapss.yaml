# Heppel et al. (2024), table 4: causal densities and joint baselines on C-MAPSS FD004, unsmoothed.
seeds: [0, 1, 2]
measures: [ap, auroc, tpr_at_0.05, tpr_at_0.1]
config:
  data.recognise: false
  scoring: {kind: mad, normalise: false, pool: max, smooth: 1}
datasets: [cmapss]
variants:
  cvae-ckde: {preset: cvae-ckde}
  cvae-ckde with MAD: {preset: cvae-ckde, config: {scoring.normalise: true}}
  cvae-ckde, reference bandwidth: {preset: cvae-ckde, config: {model.bandwidth: reference}}
  cvae: {preset: cvae-ckde, config: {model.ckde_below: 0}}
  ckde: {preset: ckde}
  ae: {preset: ae, config: {training: {batch_size: 256, learning_rate: 0.004}}}
  vae: {preset: vae, config: {training: {batch_size: 256, learning_rate: 0.004}}}
  kde: {preset: kde}
