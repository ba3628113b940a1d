"""The folder of a training run, beside the model that it makes.

A run works in ``run``. If that is taken it works in ``run-next``, and replaces the earlier run
only once its own model is saved, so a failure or a kill costs nothing that was there.
"""

import hashlib
import json
import shutil
import uuid
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import safetensors.numpy

from cgad import storage
from cgad.config import Config
from cgad.core import files, notes
from cgad.core.series import Array, Runs
from cgad.errors import CgadError, ModelError
from cgad.graph import Graph, dump_graph, load_graph
from cgad.io.table import Table
from cgad.preprocessing import Preparer
from cgad.storage import state_dicts
from cgad.storage.legacy.settings import as_in_format_1
from cgad.storage.model_folder import require_plugin
from cgad.training import slurm

FORMAT, FORMAT_VERSION = "cgad run", 2
DESCRIPTION, DATA = "run.json", "data.safetensors"
CURRENT, NEXT, REMOVED, COPY = "run", "run-next", ".run-retired", ".run-copy"

_HEADER = "tree"
"""The array of the data file that holds its JSON part, under its stored name."""
_REMEDY = "Use the model folder itself, or train again without --resume."
_FREE_KEYS = {
    "training": {
        "accelerator",
        "devices",
        "nodes",
        "strategy",
        "deterministic",
        "tf32",
        "epochs",
        "tensorboard",
    },
    "wandb": {"id", "project", "entity"},
}
"""What may differ when a run is resumed, though the epochs may only grow. The record of a run
stays where it was opened."""
_LATER_ROUNDS = "*-clean[0-9]*"
"""The graphs and networks of cleaning, which learnt from the rows that the round before kept."""


def fingerprint(data: Runs, known: Graph | None) -> str:
    """A digest of what a run learns from."""
    signals = data.signals
    digest = hashlib.sha256(
        json.dumps([signals.names, None if known is None else dump_graph(known)]).encode()
    )
    for array in (data.values, data.observed, data.bounds, signals.centre, signals.scale):
        digest.update(np.ascontiguousarray(array).data)
    if data.normal is not None:
        digest.update(data.normal.tobytes())
    return digest.hexdigest()


@dataclass
class RunFolder:
    """The configuration, graphs and prepared rows of one run, and a folder for each network."""

    path: Path
    config: Config
    inputs: str
    """The fingerprint of its data."""
    run_id: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Marks its checkpoints, which would mean nothing beside another run's graph and rows."""
    finished: bool = False
    graph_given: bool = False
    version: int = FORMAT_VERSION
    """The format that it was started in, which tells what the presets then meant."""

    @classmethod
    def read(cls, path: Path) -> Self:
        with state_dicts.reading(path / DESCRIPTION, _REMEDY):
            state = json.loads((path / DESCRIPTION).read_bytes())
            state_dicts.check_format(state, FORMAT, FORMAT_VERSION, path)
            require_plugin(state["configuration"], path)
            config = Config.model_validate(state["configuration"])
            return cls(
                path,
                config,
                state["inputs"],
                state["stamp"],
                state["finished"],
                state.get("graph_given", False),
                state.get("started_in", state["format_version"]),
            )

    def describe(self, config: Config, finished: bool = False) -> None:
        self.config, self.finished = config, finished
        state = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "started_in": self.version,
            "inputs": self.inputs,
            "stamp": self.run_id,
            "finished": finished,
            "graph_given": self.graph_given,
            "configuration": config.model_dump(mode="json"),
        }
        state_dicts.write_json(self.path / DESCRIPTION, state)

    def graph(self, name: str) -> Graph | None:
        path = self.path / f"{name}.json"
        with state_dicts.reading(path, _REMEDY):
            return load_graph(json.loads(path.read_bytes())) if path.exists() else None

    def save_graph(self, name: str, graph: Graph) -> None:
        state_dicts.write_json(self.path / f"{name}.json", dump_graph(graph))

    def data(self) -> tuple[Preparer, Runs]:
        with state_dicts.reading(self.path / DATA, _REMEDY):
            arrays = safetensors.numpy.load_file(self.path / DATA)
            state = state_dicts.join(json.loads(arrays[_HEADER].tobytes()), arrays)
            preparer = Preparer.load(state["signals"], self.config.data)
            rows = state["values"], state["observed"], state["bounds"]
            data = Runs(*rows, preparer.signals, **state.get("context", {}))
            if fingerprint(data, None) != state["checksum"]:
                raise ValueError("its rows do not match their checksum")
        return preparer, data

    def save_data(self, preparer: Preparer, data: Runs) -> None:
        """Keep the rows, from which a checkpoint gets its other stages and its calibration."""
        if (self.path / DATA).exists():
            return
        rows = {"values": data.values, "observed": data.observed, "bounds": data.bounds}
        state = {"signals": preparer.state_dict(), "checksum": fingerprint(data, None), **rows}
        state["context"] = data.context
        arrays: dict[str, Array] = {}
        text = json.dumps(state_dicts.split(state, arrays))
        arrays[_HEADER] = np.frombuffer(text.encode(), dtype=np.uint8)
        with files.replacing(self.path / DATA) as draft:
            try:
                safetensors.numpy.save_file(arrays, draft)  # Without a copy of the rows in memory.
            except safetensors.SafetensorError as error:
                raise OSError(str(error)) from error
            shutil.copymode(self.path / DESCRIPTION, draft)  # safetensors ignores the umask.


def resumed_config(folder: Path, config: Config) -> Config:
    """The settings to resume with: a run of format 1 keeps what its preset meant at the time."""
    for run in map(RunFolder.read, _earlier_runs(folder)):
        if not _differences(run.config, config):
            break
        if run.version == 1:
            released = as_in_format_1(config, run.config)
            if not _differences(run.config, released):
                notes.note(
                    f"An earlier cgad started the run in {run.path}, so it keeps its own settings "
                    f"for {notes.listing(_differences(released, config))}. Train without --resume "
                    "for those of today's preset."
                )
                return released
    return config


def resumed_rows(
    folder: Path, tables: list[Table], known: Graph | None, fitted: tuple[Preparer, Runs]
) -> tuple[Preparer, Runs]:
    """The tables as a run of format 1 scaled them, if they are its data; else ``fitted``.

    Its rule for outliers gave a heavy-tailed signal another centre and scale than today's does.
    """
    for run in map(RunFolder.read, _earlier_runs(folder)):
        if run.inputs == fingerprint(fitted[1], known):
            break
        if run.version == 1 and (run.path / DATA).exists():
            preparer = run.data()[0]
            if preparer.signals.names == fitted[0].signals.names:
                marked = [preparer.timeline.mark_runs(table, {}) for table in tables if len(table)]
                data = preparer.prepare(marked, training=True)
                if run.inputs == fingerprint(data, known):
                    return preparer, data
    return fitted


def open_run(folder: Path, config: Config, inputs: str, resume: bool) -> RunFolder:
    """The run to go on with, or a new one."""
    earlier = _earlier_runs(folder)
    if not resume and slurm.restarted():  # Starting over at each requeue would never end.
        runs = map(RunFolder.read, earlier)
        resume = any(run.inputs == inputs and not _differences(run.config, config) for run in runs)
    if resume and earlier:
        return _resumed(earlier, config, inputs)
    if resume and storage.has_model(folder):
        raise ModelError(
            f"{folder} holds a model but no run to resume. Use --overwrite to train a new one."
        )
    if resume:
        notes.note(f"{folder} holds no run to resume, so training starts from the beginning.")
    _drop_next(folder)
    run = RunFolder(folder / (NEXT if folder / CURRENT in earlier else CURRENT), config, inputs)
    run.describe(config)
    return run


def promote_run(folder: Path, config: Config) -> None:
    """Let a finished run with this configuration take the earlier run's place."""
    if (folder / NEXT / DESCRIPTION).is_file():
        try:
            run = RunFolder.read(folder / NEXT)
            if run.finished and run.config.model_dump() == config.model_dump():
                if _holds_run(folder / CURRENT):
                    _remove(folder / CURRENT)
                run.path.rename(folder / CURRENT)
        except (OSError, CgadError) as error:
            notes.note(f"The run in {folder / NEXT} stays where it is: {error}")


def _resumed(paths: list[Path], config: Config, inputs: str) -> RunFolder:
    mismatches = []
    for run in map(RunFolder.read, paths):
        changed = _differences(run.config, config)
        if not changed and run.inputs == inputs:
            for draft in run.path.rglob(".draft-*"):  # Left by a kill during a write.
                draft.unlink()
            return _extended(run, config.training.epochs)
        if not changed and run.version == 1 and not run.finished and not (run.path / DATA).exists():
            # Without its rows, other data cannot be told from the same data scaled by another rule.
            notes.note(
                f"The data of the run in {run.path}, which an earlier cgad started, cannot be "
                "confirmed. It had trained nothing yet, so its graph is found again."
            )
            for graph in run.path.glob("graph*.json"):
                graph.unlink()
            run.inputs = inputs
            return run
        what = f"other settings for {notes.listing(changed)}" if changed else "other data or graph"
        if changed == ["training.epochs"]:
            what = f"'training.epochs' at {run.config.training.epochs}, which may only be raised"
        mismatches.append(f"The run in {run.path} was started with {what}.")
    raise ModelError(
        f"{mismatches[0]} Resume it with the command that started it, or start afresh without "
        "--resume."
    )


def _extended(run: RunFolder, epochs: int) -> RunFolder:
    """The run with more epochs. A finished one goes on in a copy, since it belongs to a model."""
    if epochs == run.config.training.epochs:
        return run
    if any(run.path.glob(_LATER_ROUNDS)):
        notes.inform("More epochs change which rows are kept, so cleaning starts again.")
    training = run.config.training.model_copy(update={"epochs": epochs})
    config = run.config.model_copy(update={"training": training})
    folder = run.path.parent
    try:
        if run.finished and run.path.name == CURRENT:
            _drop_next(folder)
            shutil.rmtree(folder / COPY, ignore_errors=True)
            run = replace(run, path=shutil.copytree(run.path, folder / COPY))
        for stale in run.path.glob(_LATER_ROUNDS):
            shutil.rmtree(stale) if stale.is_dir() else stale.unlink()
        run.describe(config)
        if run.path.name == COPY:
            run.path = run.path.rename(folder / NEXT)
    except OSError as error:
        raise ModelError(
            f"Cannot extend the run in {folder}: {error}. Is the disk full?"
        ) from error
    return run


def _drop_next(folder: Path) -> None:
    if _holds_run(folder / NEXT):
        notes.note(f"The interrupted run in {folder / NEXT} is dropped for this new one.")
        _remove(folder / NEXT)


def _earlier_runs(folder: Path) -> list[Path]:
    return [folder / name for name in (NEXT, CURRENT) if _holds_run(folder / name)]


def _differences(old: Config, new: Config) -> list[str]:
    changed = _changed_keys(*(each.model_dump(exclude=_FREE_KEYS) for each in (old, new)))
    return changed + ["training.epochs"] * (new.training.epochs < old.training.epochs)


def _changed_keys(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    if old.get("kind") != new.get("kind"):
        return ["kind"]
    changed = []
    for key, value in new.items():
        if isinstance(value, dict) and isinstance(old.get(key), dict):
            changed += [f"{key}.{inner}" for inner in _changed_keys(old[key], value)]
        elif value != old.get(key):
            changed.append(key)
    return changed


def _holds_run(path: Path) -> bool:
    """Whether a run is there. Anything else there is the user's, and must not be replaced."""
    if (path / DESCRIPTION).is_file():
        return True
    if path.exists() and (not path.is_dir() or any(path.glob("[!.]*"))):
        raise ModelError(f"{path} is not a cgad run and is in the way. Choose another folder.")
    return False


def _remove(path: Path) -> None:
    """Move a run aside before deleting it, so that no half-deleted run is ever found."""
    aside = path.with_name(REMOVED)
    try:
        shutil.rmtree(aside, ignore_errors=True)
        path.rename(aside)
        shutil.rmtree(aside, ignore_errors=True)
    except OSError as error:
        raise ModelError(f"Cannot remove {path}: {error}. Choose another folder.") from error
