"""The record of a run in Weights & Biases. A failure here is a note, never an error."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self

import pandas as pd

from cgad.config import Config
from cgad.config.training import WandbConfig
from cgad.core import notes
from cgad.io.checksum import frame_checksum
from cgad.pipeline import Pipeline
from cgad.storage.model_folder import MANIFEST

P = ParamSpec("P")

_NAME_LENGTH = 40
"""Of a file's name in a key. A table's key goes into an artifact's name, of 128 at most."""


def with_record(config: Config, record: str | None) -> Config:
    """The configuration with ``wandb.id`` set, by which a saved model finds its record."""
    return config.model_copy(update={"wandb": config.wandb.model_copy(update={"id": record})})


def _guarded(
    method: Callable[Concatenate["Tracker", P], None],
) -> Callable[Concatenate["Tracker", P], None]:
    """Do nothing when tracking is off, and turn any failure into a note."""

    @wraps(method)
    def guarded(self: "Tracker", /, *args: P.args, **kwargs: P.kwargs) -> None:
        if self.active:
            try:
                method(self, *args, **kwargs)
            except Exception as error:
                self.failed = True
                notes.note(f"Weights & Biases failed, and its record will have gaps: {error}")

    return guarded


class Tracker:
    """A context in which a record is open: a new one, or the one that ``config.id`` names."""

    def __init__(self, config: WandbConfig, continues: bool = False) -> None:
        """With ``continues``, nothing is recorded unless there already is a record."""
        self.config, self._continues = config, continues
        self.active = config.enabled and os.environ.get("WANDB_MODE") != "disabled"
        self.failed = False
        self.unsent: set[Path] = set()
        """Markers to remove once the record is closed, if nothing has failed."""
        self._run: Any = None

    def __enter__(self) -> Self:
        self._open()
        self.active = self._run is not None
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._close(failed=failure is not None)

    def recorded(self, config: Config) -> Config:
        """The configuration with the record's place, by which a saved model finds it again."""
        return config.model_copy(update={"wandb": self.config}) if self.config.id else config

    @_guarded
    def _open(self) -> None:
        import wandb

        # The client's own settings come from its variables and from `wandb init` or `disabled`.
        config, client = self.config, wandb.setup().settings
        if client.mode == "disabled":
            return
        if self._continues and config.id is None:
            notes.note("Training opened no Weights & Biases record, so there is none to add to.")
            return
        project = config.project
        if config.id is None and project == WandbConfig().project:
            project = os.environ.get("WANDB_PROJECT") or client.project or project
        self._run = wandb.init(
            project=project,
            entity=config.entity,
            name=config.name,
            id=config.id,
            resume="allow",
            mode="offline" if config.offline else None,
            reinit="create_new",
            settings=wandb.Settings(silent=True, console="off"),
        )
        # A sweep's agent overrules all three, so they are read back.
        place = {key: getattr(self._run, key) or None for key in ("id", "project", "entity")}
        self.config = config.model_copy(update=place)
        where = Path(self._run.dir).parent if self._run.offline else self._run.url
        notes.inform(f"Weights & Biases record: {where}")

    @_guarded
    def _close(self, failed: bool) -> None:
        self._run.finish(exit_code=int(failed))
        if not self.failed:
            for marker in self.unsent:
                marker.unlink(missing_ok=True)

    @_guarded
    def configuration(self, config: Config) -> None:
        settings = config.model_dump(mode="json", exclude={"wandb"})
        self._run.config.update(settings, allow_val_change=True)

    @_guarded
    def losses(self, network: str, row: dict[str, Any]) -> None:
        """Each network's curves are drawn against its own epochs, which survive a resume."""
        self._run.define_metric(f"{network}/*", step_metric=f"{network}/epoch")
        self._run.log({f"{network}/{key}": row[key] for key in row if row[key] is not None})

    @_guarded
    def trained(self, pipeline: Pipeline) -> None:
        import wandb

        graph = pipeline.graph
        self._run.log({"threshold": pipeline.calibration.threshold, "links": len(graph.links)})
        with tempfile.TemporaryDirectory() as folder:
            picture = Path(folder) / "graph.png"
            graph.plot(picture)
            self._run.log({"graph": wandb.Image(str(picture))})

    @_guarded
    def model(self, folder: Path) -> None:
        """The model's own files, without the run's folder."""
        import wandb

        artifact = wandb.Artifact(f"model-{self.config.id}", type="model")
        for path in (folder / MANIFEST, *folder.glob("arrays-*.safetensors")):
            artifact.add_file(str(path))
        self._run.log_artifact(artifact)

    @_guarded
    def evaluation(
        self, prefixes: list[str], metrics: dict[str, Any], events: pd.DataFrame
    ) -> None:
        import wandb

        cells = events.astype(object).where(events.notna(), None)
        table = wandb.Table(columns=list(events.columns), data=cells.to_numpy().tolist())
        known = {name: value for name, value in metrics.items() if value is not None}
        known["event_table"] = table
        self._run.log({f"{prefix}/{key}": known[key] for prefix in prefixes for key in known})


def record_evaluation(
    config: Config,
    model: Path,
    file: Path,
    rows: pd.DataFrame,
    metrics: dict[str, Any],
    events: pd.DataFrame,
) -> None:
    """Add an evaluation to the model's record, as the latest and under keys of its own.

    ``model`` is a folder or a checkpoint. Its own keys hold a digest of the rows and the label,
    since files of one name may lie in several folders, or be written anew each day.
    """
    with Tracker(config.wandb, continues=True) as tracker:
        if tracker.active:
            latest = own = "evaluation"
            if not model.is_dir():
                latest = f"evaluation-{model.stem}"
                own = f"{latest}/{model.absolute().parent.name}"
            digest = hashlib.sha256(f"{config.data.label} {frame_checksum(rows)}".encode())
            name = re.sub(r"[^\w-]+", "_", file.stem, flags=re.ASCII)[:_NAME_LENGTH]
            tracker.evaluation([latest, f"{own}/{name}-{digest.hexdigest()[:6]}"], metrics, events)
