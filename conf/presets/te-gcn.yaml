# A graph and temporal convolution forecaster on a transfer-entropy graph, with control charts.
data: {recognise: true}
discovery: {kind: transfer_entropy}
model: {kind: forecaster, parents_head: true, blocks: 2, channels: 12, dilation: 2, incidents: 0.05}
training: {epochs: 20, patience: 5, batch_size: 64, steps_per_epoch: 50, learning_rate: 0.006}
scoring: {kind: multiscale}
