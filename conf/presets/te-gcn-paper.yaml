# A transfer-entropy graph and a graph and temporal convolution forecaster (Febrinanto et al.).
discovery: {kind: transfer_entropy}
model: {kind: forecaster}
training: {epochs: 10, batch_size: 32}
