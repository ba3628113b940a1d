"""Settings of neural training and tracking."""

from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, field_validator

from cgad.config.base import Section

MAX_DEVICES = 64


class TrainingConfig(Section):
    """How networks are trained, and on what."""

    epochs: int = Field(30, ge=1, le=100_000)
    """The most passes over the training rows. A resumed run may be given more."""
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
    devices: (
        Annotated[int, Field(ge=1, le=MAX_DEVICES)]
        | Annotated[tuple[Annotated[int, Field(ge=0)], ...], Field(min_length=1)]
    ) = 1
    """How many GPUs or CPU processes on each node, or a list of GPUs such as `[0, 2]`."""
    nodes: int = Field(1, ge=1, le=4096)
    """Machines. More than one needs a launcher such as srun or torchrun."""
    strategy: Literal["auto", "ddp"] = "auto"
    """`auto` is data-parallel training (`ddp`) when there are several devices."""
    precision: Literal["32-true", "bf16-mixed", "16-mixed"] = "32-true"
    """The arithmetic of training; `16-mixed` needs CUDA. Scoring is not affected."""
    calibrate_on_device: bool = False
    """Run the trained networks over the normal rows on the first GPU of training, if it had one."""
    deterministic: bool = False
    """Train only with torch's deterministic algorithms, so that a run on a GPU repeats exactly."""
    tf32: bool | None = None
    """Whether a GPU may train with the faster, coarser TF32; null leaves torch's own settings."""
    tensorboard: bool = False
    """Log the losses for TensorBoard, in `DIR/run/NETWORK/tensorboard`; it needs that extra."""

    @field_validator("devices", mode="wrap")
    @classmethod
    def _count_or_list(cls, value: Any, validate: Any) -> int | tuple[int, ...]:
        with suppress(ValidationError):  # It would complain once for each side of the union.
            devices = validate(value)
            if isinstance(devices, int) or len(set(devices)) == len(devices):
                return devices
        raise ValueError(
            f"give a number from 1 to {MAX_DEVICES}, or a list of different GPUs such as [0, 2]"
        )

    @property
    def device_indices(self) -> tuple[int, ...]:
        """The device of each process on a node."""
        return tuple(range(self.devices)) if isinstance(self.devices, int) else self.devices

    @property
    def processes_per_node(self) -> int:
        return len(self.device_indices)

    @property
    def processes(self) -> int:
        return self.processes_per_node * self.nodes

    @property
    def distributed(self) -> bool:
        return self.processes > 1 or self.strategy == "ddp"


class WandbConfig(Section):
    """Tracking with Weights & Biases."""

    enabled: bool = False
    """Record the configuration, losses, graph, model and evaluations of a run."""
    project: str = "cgad"
    """The project that the run goes to. `WANDB_PROJECT` takes the place of this default."""
    entity: str | None = None
    """The user or team that owns the project; null is the account's default."""
    name: str | None = None
    """The run's display name; null lets the service choose. A fleet adds each entity's name."""
    offline: bool = False
    """Only write the record to disk, for `wandb sync` to upload later."""
    id: str | None = None
    """Filled in by training: the record that the model and its evaluations are added to."""
