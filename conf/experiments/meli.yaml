# Meli on a simulated cut of one link: the rules of the paper, and those of the preset.
variants:
  paper:
    preset: links
    config:
      model.memory: growing
      model.limit: norm
      model.drop_steady: true
      threshold.kind: paper
  links: {preset: links}
  weak links kept: {preset: links, config: {model.drop_weak: false}}
datasets:
  - simulator: meli
    label: one link cut
    measures: [link_top1, top1, ap, f1]
seeds: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
