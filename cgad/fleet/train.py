"""Training a model for each entity. The fleet folder holds one ordinary model folder for each."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from cgad.config import Config, Layer, load_config
from cgad.core import notes
from cgad.core.process_state import environment
from cgad.detector import Detector
from cgad.errors import ModelError
from cgad.fleet.cache import digest, read_record, write_record
from cgad.fleet.jobs import check_shared, check_single_device
from cgad.fleet.manifest import create_fleet, reads_as_released
from cgad.fleet.members import Member, checksum, find_members, folder_name
from cgad.fleet.summary import gather, write_summary
from cgad.fleet.workers import Workers
from cgad.graph import Graph, as_graph, dump_graph
from cgad.io.schema import NO_SCHEMA, Schema
from cgad.storage import has_model
from cgad.storage.legacy.settings import as_in_format_1
from cgad.storage.model_folder import MANIFEST

RECORD = "trained.json"
FIGURES = ("signals", "links", "threshold")


def train_fleet(
    files: Sequence[Path],
    out: Path,
    workers: Workers,
    *,
    column: str | None = None,
    preset: str = "default",
    layers: Sequence[Layer] = (),
    graph: Any = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Train what is not trained yet, and give a summary with a row per entity."""
    config = load_config(preset, *layers)
    check_single_device(config)
    known = None if graph is None else as_graph(graph)
    legacy = column is not None and reads_as_released(out)
    members = find_members(files, column, config.data, Schema(legacy=legacy))
    if legacy and overwrite and _replace_every_model(members, out):
        legacy, members = False, find_members(files, column, config.data)
    first = members[0].tables[0]
    schema = NO_SCHEMA if isinstance(first, Path) else replace(first.schema, legacy=legacy)
    create_fleet(out, column, config.data, schema, overwrite)
    train = partial(
        _train, out.absolute(), preset, config.model_dump(mode="json"), known, overwrite
    )
    summary = gather(members, train, workers.for_training([config]), "Training the fleet", FIGURES)
    write_summary(summary, out)
    return summary


def _replace_every_model(members: Sequence[Member], out: Path) -> bool:
    """All entities of a table are read alike, so one that stays holds the fleet to its old way."""
    folders = {folder_name(member.name) for member in members}
    return all(path.name in folders for path in out.iterdir() if has_model(path))


def _train(
    out: Path,
    preset: str,
    config: dict[str, Any],
    graph: Graph | None,
    overwrite: bool,
    member: Member,
) -> dict[str, Any]:
    check_shared(out)
    folder = out / folder_name(member.name)
    inputs = None if graph is None else dump_graph(graph), member.checksums() + _periods(config)
    key = digest(config, *inputs)
    record = read_record(folder / RECORD, digest(_as_stored(config, folder), *inputs))
    if has_model(folder) and record:
        return {**record, "status": "kept"}
    if has_model(folder) and record is None and not overwrite:
        raise ModelError(
            f"{folder} holds a model from other data or settings. Replace it with --overwrite."
        )
    # With one WANDB_RUN_ID all entities would write to one record.
    with notes.collect() as remarks, environment({"WANDB_RUN_ID": None}):
        detector = Detector(preset, _named(config, member.name), graph).fit(member.tables)
    # An empty record claims the folder, so that a kill just after the save blocks no rerun.
    write_record(folder / RECORD, key, {})
    detector.save(folder, overwrite=True)
    figures = (len(detector.signals), len(detector.graph.links), detector.threshold)
    record = {**dict(zip(FIGURES, figures, strict=True)), "notes": " ".join(remarks)}
    write_record(folder / RECORD, key, record)
    return {**record, "status": "trained"}


def _named(config: dict[str, Any], entity: str) -> dict[str, Any]:
    """The settings with the tracker's run named after the entity."""
    tracking = config["wandb"]
    if not tracking["enabled"]:
        return config
    prefix = tracking["name"] or os.environ.get("WANDB_NAME")
    return config | {"wandb": tracking | {"name": f"{prefix}-{entity}" if prefix else entity}}


def _periods(config: dict[str, Any]) -> list[str]:
    """The checksum of the periods file, if any: the settings hold only its path."""
    path = config["data"]["periods"]
    return [] if path is None else [checksum(Path(path).expanduser())]


def _as_stored(config: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The same settings as the folder's model spells them, which an earlier cgad may have saved."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        # Training fills in the record's name and place, and the key has them as they were given.
        stored: dict[str, Any] = manifest["configuration"] | {"wandb": config["wandb"]}
        old, new = Config.model_validate(stored), Config.model_validate(config)
        if manifest["format_version"] == 1:
            new = as_in_format_1(new, old)
        if old.model_dump() == new.model_dump():
            return stored
    return config
