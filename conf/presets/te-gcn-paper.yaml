# te-gcn as published: a one-step forecast, and the largest error over its MAD (Febrinanto et al.).
discovery: {kind: transfer_entropy}
model: {kind: forecaster}
training: {epochs: 10, batch_size: 32}
