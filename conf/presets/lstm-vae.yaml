# Baseline: a recurrent variational autoencoder of windows, scored by the last row's likelihood.
data: {recognise: true}
discovery: {kind: none}
model: {kind: lstm_vae}
training: {epochs: 50, batch_size: 64, steps_per_epoch: 100}
