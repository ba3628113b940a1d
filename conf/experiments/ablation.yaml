# The default's alarms without each of its additions in turn, and with each network. The large
# sets are thinned to evenly spaced entities.
measures: [ap_or_rate, f1, false_alarm_rate]
datasets:
  - tep
  - cmapss
  - batadal
  - {name: skab, entities: [valve1/0, valve1/12, valve1/2, valve1/6, valve2/0, other/1, other/13, other/4, other/8]}
  - {name: smd, entities: [machine-1-2, machine-2-7]}
  - {name: msl, entities: [C-1, F-5, M-4, P-14, T-5]}
  - gecco
  - lbnl
  - wells
  - pronto
  - river
  - {name: jumpstarter, entities: [d2-service0, d3-service0]}
  - calit2
  - nab
  - office
variants:
  fast: {preset: fast}
  no delays: {preset: fast, config: {model.terms: [filters, curves, gains, clock, noise]}}
  no filters: {preset: fast, config: {model.terms: [delays, curves, gains, clock, noise]}}
  no curves: {preset: fast, config: {model.terms: [delays, filters, gains, clock, noise]}}
  no gains: {preset: fast, config: {model.terms: [delays, filters, curves, clock, noise]}}
  no clock: {preset: fast, config: {model.terms: [delays, filters, curves, gains, noise]}}
  no noise: {preset: fast, config: {model.terms: [delays, filters, curves, gains, clock]}}
  no recognition: {preset: fast, config: {data.recognise: false}}
  no incidents: {preset: fast, config: {model.incidents: 0}}
  with CVAE: {preset: default, config: {model.networks: cvae}}
  with convolution: {preset: default, config: {model.networks: convolution}}
