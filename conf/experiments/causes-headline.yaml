# The causes of the incidents of five data sets, and the mean over them.
measures: [top1, top3]
datasets: [petshop, causrca, sockshop, boutique, tunnel]
variants:
  default: {preset: default}
  fast: {preset: fast}
