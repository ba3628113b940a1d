# The default without the network: trains in seconds and never imports torch.
discovery: {kind: fges, unoriented: both}
scoring: {kind: multiscale}
diagnosis: {kind: origin}
