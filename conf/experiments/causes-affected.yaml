# The affected signals of the servers' events, with and without the rows before each event.
measures: [hit]
datasets: [smd]
variants:
  all: {preset: fast}
  no context: {preset: fast, config: {diagnosis.without: [context]}}
  propagation: {preset: fast, config: {diagnosis.kind: propagation}}
