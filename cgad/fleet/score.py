"""Scoring each entity with its own model."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from cgad.config import Config, amend
from cgad.core import notes
from cgad.detector import Detector, pipeline_of
from cgad.errors import CgadError, ModelError
from cgad.fleet.cache import check_writable, digest, read_record, write_record
from cgad.fleet.jobs import check_shared
from cgad.fleet.manifest import MANIFEST, open_fleet
from cgad.fleet.members import Member, find_members, folder_name
from cgad.fleet.summary import gather, write_summary
from cgad.fleet.workers import Workers
from cgad.inference.score_file import score_file
from cgad.inference.write_results import write_results
from cgad.io.conform import conformed
from cgad.io.table import Loaded
from cgad.storage import model_folder

RECORD = "scored.json"
FIGURES = ("alarm_share", "alarms", "rows", "events", "peak", "threshold", "cause")


def score_fleet(
    fleet: Path,
    files: Sequence[Path],
    out: Path,
    workers: Workers,
    *,
    column: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Score what is not scored yet, and give a summary with the most alarmed entity first.

    ``column`` and the ``data.*`` keys of ``settings`` replace those of training.
    """
    trained_on, data, schema = open_fleet(fleet)
    if (out / MANIFEST).exists():
        raise CgadError(f"{out} holds a fleet's models. Choose another folder for the scores.")
    settings = dict(settings or {})
    data = amend(Config.model_validate({"data": data}), "data", settings).data
    members = find_members(files, column or trained_on, data, schema)
    check_writable(out)
    score = partial(_score, fleet.absolute(), out.absolute(), settings)
    summary = gather(members, score, workers, "Scoring the fleet", FIGURES)
    summary = summary.sort_values(["alarm_share", "alarms"], ascending=False, ignore_index=True)
    write_summary(summary, out)
    return summary


def _score(fleet: Path, out: Path, settings: dict[str, Any], member: Member) -> dict[str, Any]:
    check_shared(fleet)
    check_shared(out)
    model, folder = (root / folder_name(member.name) for root in (fleet, out))
    if not model_folder.has_model(model):
        raise ModelError("The fleet has no model of this name. Add it with `cgad fleet train`.")
    outputs = folder / "scores.csv", folder / "events.csv"
    key = digest((model / model_folder.MANIFEST).read_bytes(), settings, member.checksums())
    if (record := read_record(folder / RECORD, key)) and all(path.exists() for path in outputs):
        return {**record, "status": "kept"}
    for outdated in (folder / RECORD, *outputs):
        outdated.unlink(missing_ok=True)
    with notes.collect() as remarks:
        detector, first = Detector.load(model, settings), member.tables[0]
        if isinstance(first, Path):
            totals = score_file(pipeline_of(detector), first, *outputs)
        else:
            schema = pipeline_of(detector).preparer.schema
            parts = [conformed(part, schema) for part in member.tables if isinstance(part, Loaded)]
            rows = pd.concat([part.frame for part in parts])
            totals = write_results([detector.score(Loaded(rows, parts[0].schema))], *outputs)
    record = {
        "alarm_share": totals.alarms / totals.rows,
        "alarms": totals.alarms,
        "rows": totals.rows,
        "events": totals.events,
        "threshold": detector.threshold,
        "notes": " ".join(remarks),
    }
    if totals.strongest:
        record |= {"peak": totals.strongest[0].peak, "cause": totals.strongest[0].causes.index[0]}
    write_record(folder / RECORD, key, record)
    return {**record, "status": "scored"}
