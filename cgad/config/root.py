"""The whole configuration, section by section."""

from pydantic import Field

from cgad.config.base import Section, Share
from cgad.config.classical import ClassicalModels
from cgad.config.data import DataConfig
from cgad.config.diagnosis import DiagnosisConfig, PropagationConfig
from cgad.config.discovery import DiscoveryConfig, GraphConfig, PcmciPlusConfig
from cgad.config.linear import LinearConfig
from cgad.config.mechanisms import MechanismModels
from cgad.config.neural import NeuralModels
from cgad.config.scoring import MadConfig, ScoringConfig, ThresholdConfig
from cgad.config.training import TrainingConfig, WandbConfig

ModelConfig = LinearConfig | MechanismModels | NeuralModels | ClassicalModels


class EventsConfig(Section):
    """How alarms merge into events."""

    gap: int = Field(10, ge=0, le=100_000)
    """Alarms with at most this many quiet rows between them are one event."""


class CleaningConfig(Section):
    """Dropping anomalies from the training data, and learning again, until the graph is stable."""

    share: float = Field(0.0, ge=0, le=0.5)
    """The share of training rows thought to be anomalous; 0 turns cleaning off."""
    rounds: int = Field(5, ge=1, le=100)
    """The most rounds of cleaning."""


class Config(Section):
    """Every setting of a detector."""

    seed: int = Field(0, ge=0, lt=2**32)
    """The seed of everything random in training."""
    holdout: Share = 0.25
    """The share of the training rows, the latest, kept back for early stopping and calibration."""
    data: DataConfig = Field(default_factory=DataConfig)
    graph: GraphConfig = Field(default_factory=GraphConfig)
    discovery: DiscoveryConfig = Field(default_factory=PcmciPlusConfig, discriminator="kind")
    model: ModelConfig = Field(default_factory=LinearConfig, discriminator="kind")
    cleaning: CleaningConfig = Field(default_factory=CleaningConfig)
    training: TrainingConfig = Field(default_factory=TrainingConfig)
    wandb: WandbConfig = Field(default_factory=WandbConfig)
    scoring: ScoringConfig = Field(default_factory=MadConfig, discriminator="kind")
    threshold: ThresholdConfig = Field(default_factory=ThresholdConfig)
    events: EventsConfig = Field(default_factory=EventsConfig)
    diagnosis: DiagnosisConfig = Field(default_factory=PropagationConfig, discriminator="kind")
