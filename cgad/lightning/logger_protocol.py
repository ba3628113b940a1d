"""The interface of a checkpoint logger. Importing it imports neither torch nor Lightning."""

from typing import Any, Protocol

Checkpoint = dict[str, Any]
BEST, LAST = "best.ckpt", "last.ckpt"


class CheckpointLogger(Protocol):
    """Stores the checkpoints and losses of one network's training."""

    def last(self) -> Checkpoint | None:
        """The checkpoint to go on from, if training was interrupted."""

    def save(self, which: str, checkpoint: Checkpoint) -> None:
        """Replace the checkpoint named ``BEST`` or ``LAST``."""

    def log(self, history: list[dict[str, Any]]) -> None:
        """Take the losses of all epochs so far, of which the latest is new."""
