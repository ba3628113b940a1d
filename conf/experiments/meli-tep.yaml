# Meli on TEP, in place of the paper's data: the rules of the paper, and those of the preset.
variants:
  paper:
    preset: links
    config:
      model.memory: growing
      model.limit: norm
      model.drop_steady: true
      threshold.kind: paper
  links: {preset: links}
datasets: [tep]
measures: [rate, ap, f1]
