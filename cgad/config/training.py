"""Settings of neural training and tracking."""

from typing import Literal

from pydantic import Field

from cgad.config.base import Section


class TrainingConfig(Section):
    """How networks are trained, and on what."""

    epochs: int = Field(30, ge=1, le=100_000)
    """The most passes over the training rows."""
    patience: int = Field(10, ge=1, le=100_000)
    """A network stops after this many epochs without a better held-out loss."""
    batch_size: int = Field(256, ge=1, le=1_000_000)
    """Windows per step, on each device."""
    steps_per_epoch: int | None = Field(None, ge=1, le=1_000_000_000)
    """The most steps of an epoch, which then draws a fresh sample of the rows; null is no cap."""
    learning_rate: float = Field(1e-3, gt=0, le=10)
    """The step size of Adam."""
    accelerator: Literal["auto", "cpu", "cuda"] = "auto"
    """`auto` uses CUDA when it is present."""
    devices: int = Field(1, ge=1, le=64)
    """GPUs, or CPU processes, on each node."""
    nodes: int = Field(1, ge=1, le=4096)
    """Machines. More than one needs a launcher such as srun or torchrun."""
    strategy: Literal["auto", "ddp"] = "auto"
    """`auto` is data-parallel training (`ddp`) when there are several devices."""
    precision: Literal["32-true", "bf16-mixed", "16-mixed"] = "32-true"
    """The arithmetic of training; `16-mixed` needs CUDA. Scoring is not affected."""

    @property
    def processes(self) -> int:
        return self.devices * self.nodes

    @property
    def distributed(self) -> bool:
        return self.processes > 1 or self.strategy == "ddp"


class WandbConfig(Section):
    """Tracking with Weights & Biases."""

    enabled: bool = False
    """Record the configuration, losses, graph, model and evaluations of a run."""
    project: str = "cgad"
    """The project that the run goes to."""
    entity: str | None = None
    """The user or team that owns the project; null is the account's default."""
    name: str | None = None
    """The run's display name; null lets the service choose."""
    offline: bool = False
    """Only write the record to disk, for `wandb sync` to upload later."""
    id: str | None = None
    """Filled in by training: the record that the model and its evaluations are added to."""
