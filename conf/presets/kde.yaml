# Baseline: one kernel density of whole rows, with no graph.
discovery: {kind: none}
model: {kind: kde}
