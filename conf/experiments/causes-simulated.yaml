# Causes of planted faults, with the graph discovered: each ingredient of the ranking left out.
seeds: [20, 21, 22, 23, 24, 25]
measures: [top1]
datasets:
  - {simulator: yang, label: measurement, parameters: {anomaly: measurement, rows: 6000}}
  - {simulator: yang, label: intervention, parameters: {anomaly: intervention, rows: 6000}}
  - {simulator: yang, label: effect, parameters: {anomaly: effect, rows: 6000}}
  - {simulator: plant, parameters: {train_rows: 2000}}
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
  true graph: {preset: fast, graph: true}
  no graph: {preset: fast, graph: empty}
  propagation: {preset: fast, config: {diagnosis.kind: propagation}}
