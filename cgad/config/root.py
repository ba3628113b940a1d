"""The whole configuration, section by section."""

from typing import Any, get_args

from pydantic import Field, field_serializer, field_validator

from cgad.config import plugins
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


def built_in_kinds() -> list[str]:
    """Each ``model.kind`` that needs no plug-in."""
    sections = get_args(ModelConfig)
    return [kind for each in sections for kind in get_args(each.model_fields["kind"].annotation)]


def find_plugin(section: Any) -> plugins.Plugin | None:
    """The plug-in that a ``model`` section names, if it names one that is there."""
    kind = section.get("kind") if isinstance(section, dict) else None
    return plugins.find(kind) if isinstance(kind, str) and kind not in built_in_kinds() else None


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

    @field_validator("model", mode="wrap")
    @classmethod
    def _or_plugin(cls, section: Any, validate: Any) -> Any:
        if isinstance(section, plugins.PluginConfig):
            return section
        return plugin.configure(section) if (plugin := find_plugin(section)) else validate(section)

    @field_serializer("model", mode="wrap")
    def _dump_plugin(self, section: Any, dump: Any, info: Any) -> Any:
        own = isinstance(section, plugins.PluginConfig)
        return section.model_dump(mode=info.mode) if own else dump(section)
