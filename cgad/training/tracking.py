"""The record of a run in Weights & Biases. A failure here is a note, never an error."""

import tempfile
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self

import pandas as pd

from cgad.config import Config
from cgad.config.training import WandbConfig
from cgad.core import notes
from cgad.pipeline import Pipeline
from cgad.storage.model_folder import MANIFEST

P = ParamSpec("P")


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
                notes.note(f"Weights & Biases failed, and its record will have gaps: {error}")

    return guarded


class Tracker:
    """A context in which a record is open: a new one, or the one that ``config.id`` names."""

    def __init__(self, config: WandbConfig, continues: bool = False) -> None:
        """With ``continues``, nothing is recorded unless there already is a record."""
        self.config, self.id = config, config.id
        self.active = config.enabled
        self._run: Any = None
        if self.active and continues and config.id is None:
            self.active = False
            notes.note("Training opened no Weights & Biases record, so there is none to add to.")

    def __enter__(self) -> Self:
        self._open()
        self.active = self._run is not None
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._close(failed=failure is not None)

    @_guarded
    def _open(self) -> None:
        import wandb

        config = self.config
        self._run = wandb.init(
            project=config.project,
            entity=config.entity,
            name=config.name,
            id=config.id,
            resume="allow",
            mode="offline" if config.offline else None,
            reinit="create_new",
            settings=wandb.Settings(silent=True, console="off"),
        )
        self.id = self._run.id
        notes.inform(f"Weights & Biases record: {self._run.url or Path(self._run.dir).parent}")

    @_guarded
    def _close(self, failed: bool) -> None:
        self._run.finish(exit_code=int(failed))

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

        artifact = wandb.Artifact(f"model-{self.id}", type="model")
        for path in (folder / MANIFEST, *folder.glob("arrays-*.safetensors")):
            artifact.add_file(str(path))
        self._run.log_artifact(artifact)

    @_guarded
    def evaluation(self, prefix: str, metrics: dict[str, Any], events: pd.DataFrame) -> None:
        import wandb

        cells = events.astype(object).where(events.notna(), None)
        table = wandb.Table(columns=list(events.columns), data=cells.to_numpy().tolist())
        known = {name: value for name, value in metrics.items() if value is not None}
        self._run.log({f"{prefix}/{k}": v for k, v in (known | {"event_table": table}).items()})


def record_evaluation(
    config: Config, folder: Path, metrics: dict[str, Any], events: pd.DataFrame
) -> None:
    """Add an evaluation to the model's record. ``folder`` is the model's, or a checkpoint."""
    with Tracker(config.wandb, continues=True) as tracker:
        prefix = "evaluation" if folder.is_dir() else f"evaluation-{folder.stem}"
        tracker.evaluation(prefix, metrics, events)
