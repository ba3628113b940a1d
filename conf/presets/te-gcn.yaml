# A graph and temporal convolution forecaster on a transfer-entropy graph, with control charts.
data: {recognise: true}
discovery: {kind: transfer_entropy}
model: {kind: forecaster, parents_head: true}
training: {epochs: 10, patience: 3, batch_size: 32, steps_per_epoch: 100, learning_rate: 0.003}
scoring: {kind: multiscale}
