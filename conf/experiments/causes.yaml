# Causes of public incidents: each ingredient of the ranking left out, and Yang's in its place.
datasets: [petshop, causrca, sockshop, boutique, tunnel]
variants:
  all: {preset: fast}
  no levels: {preset: fast, config: {diagnosis.without: [levels]}}
  no residuals: {preset: fast, config: {diagnosis.without: [residuals]}}
  no noise: {preset: fast, config: {diagnosis.without: [noise]}}
  no stuck: {preset: fast, config: {diagnosis.without: [stuck]}}
  no scores: {preset: fast, config: {diagnosis.without: [scores]}}
  no windows: {preset: fast, config: {diagnosis.without: [windows]}}
  no context: {preset: fast, config: {diagnosis.without: [context]}}
  no drift: {preset: fast, config: {diagnosis.without: [drift]}}
  no tails: {preset: fast, config: {diagnosis.without: [tails]}}
  no range: {preset: fast, config: {diagnosis.without: [range]}}
  no sensors: {preset: fast, config: {diagnosis.without: [sensors]}}
  no direction: {preset: fast, config: {diagnosis.without: [direction]}}
  no order: {preset: fast, config: {diagnosis.without: [order]}}
  no inheritance: {preset: fast, config: {diagnosis.without: [inheritance]}}
  discovered graph: {preset: fast, graph: discovered}
  no graph: {preset: fast, graph: empty}
  propagation: {preset: fast, config: {diagnosis.kind: propagation}}
