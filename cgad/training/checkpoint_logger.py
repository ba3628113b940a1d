"""The checkpoints and the CSV log of one network."""

import io
from pathlib import Path
from typing import Any

import pandas as pd

from cgad.core import files, notes
from cgad.errors import ModelError
from cgad.lightning.logger_protocol import LAST
from cgad.training.run_folder import RunFolder
from cgad.training.tracking import Tracker

LOG = "log.csv"
UNSENT = ".unsent"
"""Holds the first epoch that the tracker may lack: its client buffers, and a kill loses that."""


def read_checkpoint(path: Path, run: RunFolder) -> dict[str, Any]:
    """Load a ``.ckpt`` of this run, as data only."""
    import torch

    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        origin, _ = checkpoint["cgad_run"], checkpoint["state_dict"].items()
    except Exception as error:  # A damaged archive can fail in any way.
        raise ModelError(
            f"{path} is damaged, or is not a checkpoint that cgad wrote. Use another checkpoint "
            "or the model folder, or train again without --resume."
        ) from error
    if origin != run.run_id:
        raise ModelError(f"{path} belongs to another run than {run.path}. Put it back in its own.")
    return checkpoint


class RunLogger:
    """A checkpoint logger that writes to the network's folder, if any, and to the tracker."""

    def __init__(self, name: str, run: RunFolder | None, tracker: Tracker) -> None:
        self.name, self.run, self.tracker = name, run, tracker

    def last(self) -> dict[str, Any] | None:
        if self.run is None or not (path := self.run.path / self.name / LAST).exists():
            return None
        checkpoint = read_checkpoint(path, self.run)
        notes.inform(f"Resuming {self.name} after epoch {checkpoint['epoch'] + 1}.")
        self._send_again(path.parent, checkpoint["epoch"] + 1)
        return checkpoint

    def save(self, which: str, checkpoint: dict[str, Any]) -> None:
        import torch

        if self.run:
            content = io.BytesIO()  # torch.save would hide a full disk behind its own error.
            torch.save(checkpoint | {"cgad_run": self.run.run_id}, content)
            with files.replacing(self.run.path / self.name / which) as draft:
                draft.write_bytes(content.getbuffer())

    def log(self, history: list[dict[str, Any]]) -> None:
        if self.run:
            with files.replacing(self.run.path / self.name / LOG) as draft:
                pd.DataFrame(history).to_csv(draft, index=False)
            self._mark_unsent(self.run.path / self.name / UNSENT, history[-1]["epoch"])
        self.tracker.losses(self.name, history[-1])

    def _mark_unsent(self, marker: Path, epoch: int) -> None:
        if not self.tracker.config.enabled:
            return
        if not marker.exists():
            with files.replacing(marker) as draft:
                draft.write_text(str(epoch))
        self.tracker.unsent.add(marker)

    def _send_again(self, folder: Path, last_epoch: int) -> None:
        """A row that had arrived after all is drawn on itself, since epochs are the x-axis."""
        if not (self.tracker.active and (folder / UNSENT).exists()):
            return
        try:
            first = int((folder / UNSENT).read_text())
            log = pd.read_csv(folder / LOG)
            rows = log[log["epoch"].between(first, last_epoch)].to_dict("records")
        except (OSError, ValueError, KeyError) as error:
            notes.note(f"The Weights & Biases record may lack epochs of {self.name}: {error}")
            return
        for row in rows:
            self.tracker.losses(self.name, row if row["epoch"] else row | {"train_loss": None})
        self.tracker.unsent.add(folder / UNSENT)
