"""Training networks with Lightning, which is imported nowhere else."""

from cgad.training.trainer import train_network

__all__ = ["train_network"]
