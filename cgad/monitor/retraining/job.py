"""One training: choosing the rows, fitting, and holding the result against the model in use."""

from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cgad.config.data import DataConfig
from cgad.core.series import Array
from cgad.detector import Detector, pipeline_of
from cgad.diagnosis.findings.fault_models import spells
from cgad.errors import CgadError, ConfigError, DataError
from cgad.fleet.members import folder_name
from cgad.io.periods import Period, apply_periods, read_periods
from cgad.io.schema import NO_SCHEMA
from cgad.io.table import Loaded, Table
from cgad.monitor.config import MonitorConfig
from cgad.monitor.quiet import gathered
from cgad.monitor.retraining.gate import Rows, Verdict, compare
from cgad.monitor.scoring import WARM_UP, load_pipeline, table_for
from cgad.monitor.state.block import Block
from cgad.monitor.state.ledger import Ledger, Version
from cgad.monitor.state.store import Store, version_folder
from cgad.pipeline import Pipeline
from cgad.stats.run_length import run_lengths

HELD_OUT = 0.25
"""The latest quarter of the clean rows decides between the models."""
LEAST_HELD_OUT = 200
"""Two lengths of a planted fault."""


@dataclass(frozen=True)
class Job:
    config: MonitorConfig
    entity: str
    end: int
    """The row after the last to be used."""
    time: int
    """That last row's."""
    ledger: Ledger
    draft: Path
    """Where to save the model. Only the loop moves it into place."""


@dataclass(frozen=True)
class Outcome:
    verdict: Verdict
    saved: bool = False
    end: int = 0
    offered: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def periods_file(config: MonitorConfig, entity: str) -> str | None:
    """An entity need not have a file of its own, but one that is for all must be there."""
    if (path := config.model.periods) is None:
        return None
    own = str(path).replace("{entity}", folder_name(entity))
    return own if own == str(path) or Path(own).exists() else None


def timed_periods(path: str | None, data: DataConfig) -> list[Period]:
    periods = read_periods(data.model_copy(update={"periods": path}), NO_SCHEMA)
    if any(period.axis == "row" for period in periods):
        raise ConfigError(f"The periods in {path} must be times. A monitor's rows move on.")
    return periods


def train(job: Job) -> Outcome:
    """Never raises: whatever goes wrong leaves the model in use where it is."""
    try:
        with gathered() as remarks:
            return _train(job, remarks)
    except Exception as error:
        reason = str(error) if isinstance(error, CgadError) else f"Training failed: {error!r}."
        return Outcome(Verdict(False, reason))


def _train(job: Job, remarks: list[str]) -> Outcome:
    model, current = job.config.model, job.ledger.find(job.ledger.version)
    with closing(Store(job.config.folder)) as store:
        found = store.rows(job.entity, job.end - model.max_rows, job.end)
    if found is None:
        raise DataError("There are no rows to train on.")
    top, rows = found[0], _marked(job, *found)
    block, split, old = rows.block, len(rows.block), None
    if current:
        old = load_pipeline(version_folder(job.config.folder, job.entity, current.number))[0]
        block, split = _without_stuck(block, old, rows.zone), _split(rows, current, top, model.rows)
    elif rows.clean.sum() < model.rows:
        raise DataError(
            f"The periods leave {rows.clean.sum():,} of the {model.rows:,} rows needed."
        )
    taken = rows.clean & (np.arange(len(block)) < split)
    block = block.columns(block[taken].valued())
    own = {"periods": periods_file(job.config, job.entity), "missing": "gap"}
    own |= dict.fromkeys(("time", "tag", "value"))
    detector = Detector(model.preset, [model.settings, {"data": own}], model.graph)
    detector.fit([Loaded(block[first:end].frame(rows.zone)) for first, end in spells(taken)])
    told = [remark for remark in remarks if not remark.startswith("No row lies in")]
    verdict = Verdict(True, detector.summary().replace("\n", " "))
    if old and current:
        lead = max(split - WARM_UP, 0)
        masks = (mask[lead:] for mask in (rows.usable, rows.normal, rows.clean))
        recent = Rows(rows.block[lead:], rows.zone, *masks)
        held_out = np.arange(lead, len(block)) >= split
        verdict = compare(
            old, pipeline_of(detector), recent, held_out, current.loss, current.losses
        )
    detector.save(job.draft)
    return Outcome(verdict, True, top + split, list(block.names), told)


def _marked(job: Job, top: int, block: Block) -> Rows:
    data = job.config.model.detector_config().data
    zone = data.timezone or "UTC"
    usable, normal, in_event = np.zeros((3, len(block)), dtype=bool)
    frame = block.columns([]).frame(zone)
    clock = frame.index.tz_localize(None).as_unit("us").asi8 / 1e6
    table = Table(frame, NO_SCHEMA, block.times, frame.index, frame.index, True, zone, clock=clock)
    periods = timed_periods(periods_file(job.config, job.entity), data)
    (kept,) = apply_periods([table], periods, strict=False)
    usable[slice(None) if kept.numbers is None else kept.numbers] = True
    normal[usable] = False if kept.normal is None else kept.normal
    for first, end in job.ledger.spans:
        in_event[max(first - top, 0) : None if end is None else max(end - top, 0)] = True
    return Rows(block, zone, usable, normal, usable & (normal | ~in_event))


def _split(rows: Rows, current: Version, top: int, needed: int) -> int:
    """The first held-out row. At least half of the rows that are new are left to train on."""
    clean = np.flatnonzero(rows.clean)
    new = int((clean >= current.end - top).sum())
    count = min(max(round(HELD_OUT * len(clean)), LEAST_HELD_OUT), new // 2)
    if count < LEAST_HELD_OUT or len(clean) - count < (1 - HELD_OUT) * needed:
        raise DataError(
            f"Too few rows lie outside events and periods: {len(clean):,}, of which {new:,} are "
            "new. If the present state is normal, mark it so in the periods file."
        )
    return int(clean[-count])


def _without_stuck(block: Block, old: Pipeline, zone: str) -> Block:
    """With gaps where a sensor was stuck, lest the new model learn that it never moves."""
    preparer = old.preparer
    raw = preparer.raw(table_for(old, block, zone).frame)
    repeats: Array = run_lengths(raw, ~np.isnan(raw))
    values = block.values.copy()
    for at, name in enumerate(preparer.signals.names):
        for first, end in spells(repeats[:, at] > 0) if name in block.names else ():
            if repeats[end - 1, at] >= preparer.limits[1, at] - 1:
                values[first:end, block.names.index(name)] = np.nan
    return Block(block.times, block.names, values)
