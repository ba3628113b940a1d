# The default without the network: trains in seconds and never imports torch.
