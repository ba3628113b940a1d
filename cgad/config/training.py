"""Settings of neural training and tracking."""

from cgad.config.base import Section


class TrainingConfig(Section):
    epochs: int = 30
    batch_size: int = 256
    learning_rate: float = 1e-3


class WandbConfig(Section):
    enabled: bool = False
