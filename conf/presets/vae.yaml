# Baseline: a variational autoencoder of single rows, scored by their likelihood.
data: {recognise: true}
discovery: {kind: none}
model: {kind: vae}
training: {epochs: 100, batch_size: 64, steps_per_epoch: 100}
