# Baseline: an autoencoder of single rows, scored by its reconstruction error.
data: {recognise: true}
discovery: {kind: none}
model: {kind: ae}
training: {epochs: 100, batch_size: 64, steps_per_epoch: 100}
