"""Whether a new model is no worse than the one in use, on rows that neither was trained on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from cgad.core.excerpt import Excerpt
from cgad.core.notes import listing
from cgad.core.series import Array
from cgad.diagnosis.findings.fault_models import spells
from cgad.inference.events import CONTEXT
from cgad.inference.scorer import traces
from cgad.inference.sensitivity import Sensitivity
from cgad.monitor.scoring import table_for, watched_signals
from cgad.monitor.state.block import Block
from cgad.pipeline import Pipeline

MEAN_LOSS = 1.1
"""Caught offsets may be this much larger on average: half a step of the search for them, which
cannot tell less apart. The allowance is for all retrainings together, so losses never add up."""
SIGNAL_LOSS = 2.0
"""And this much for any one signal, likewise for all retrainings together: four steps."""


@dataclass(frozen=True)
class Rows:
    """The recent rows, with masks of [rows]."""

    block: Block
    zone: str
    usable: Array
    """Outside the operator's faults and maintenance."""
    normal: Array
    """Marked as normal by the operator."""
    clean: Array
    """Usable, and outside events unless marked as normal."""


class Verdict(NamedTuple):
    accepted: bool
    text: str
    loss: float = 1.0
    losses: Mapping[str, float] = {}


def compare(
    old: Pipeline,
    new: Pipeline,
    rows: Rows,
    held_out: Array,
    loss: float,
    losses: Mapping[str, float],
) -> Verdict:
    """``loss`` and ``losses`` are the old model's: how much of each allowance is spent already."""
    count = int((held_out & rows.usable).sum())
    before, after = _false_alarms(old, new, rows, held_out)
    head = f"On {count:,} held-out rows it has {after:,} in false alarm against {before:,}"
    if after > max(before, new.config.threshold.risk * count):
        return Verdict(False, f"{head}.")
    if (caught := _offsets(new, rows, held_out)) is None:
        return Verdict(False, f"{head}, but is never quiet long enough to test its sensitivity.")
    was = _offsets(old, rows, held_out)
    if was is None:  # It is in alarm throughout, so it is taken at what it caught when new.
        was = old.excerpt and _smallest_offsets(old)
    ratios = pd.Series() if was is None else _ratios(was, caught, old, new, rows, held_out)
    if ratios.empty:
        text = f"{head}. The model in use has no sensitivity to hold it against."
        return Verdict(True, text, loss, losses)
    return _judge_sensitivity(head, ratios, loss, losses)


def _judge_sensitivity(
    head: str, ratios: pd.Series, loss: float, losses: Mapping[str, float]
) -> Verdict:
    """A gain makes up for earlier losses, but is not saved up for later ones."""
    own = dict(losses) | {str(name): losses.get(str(name), 1.0) * x for name, x in ratios.items()}
    if worse := [name for name, factor in own.items() if factor > SIGNAL_LOSS]:
        earlier = ", with earlier losses," * any(name in losses for name in worse)
        text = f"{head}, but{earlier} misses offsets twice as large in {listing(worse)}."
        return Verdict(False, text)
    mean = float(np.exp(np.log(ratios.clip(lower=1 / SIGNAL_LOSS)).mean()))
    text = f"{head}, and the smallest offsets that it catches are {mean:.2f} times as large"
    if (total := max(loss * mean, 1.0)) > MEAN_LOSS:
        return Verdict(False, text + f", {total:.2f} with earlier losses" * (loss > 1) + ".")
    return Verdict(True, f"{text}.", total, {name: x for name, x in own.items() if x > 1})


def _false_alarms(old: Pipeline, new: Pipeline, rows: Rows, held_out: Array) -> tuple[int, int]:
    """Each model's rows in alarm, but for those near an alarm of the other.

    There are no labels, so what both see is taken for real, unless the operator marked it as
    normal. Leaving out the old model's events instead would give it no false alarm at all.
    """
    alarms = []
    for pipeline in (old, new):
        table = pipeline.read(table_for(pipeline, rows.block, rows.zone))
        alarms.append(np.concatenate([trace.alarm for *_, trace in traces(pipeline, table, {})]))
    near = [maximum_filter1d(alarm, 2 * CONTEXT + 1) for alarm in alarms]
    counted = held_out & rows.usable
    first, second = (
        int((alarm & counted & (rows.normal | ~other)).sum())
        for alarm, other in zip(alarms, near[::-1], strict=True)
    )
    return first, second


def _offsets(pipeline: Pipeline, rows: Rows, held_out: Array) -> pd.Series | None:
    """The smallest offset caught in each signal, planted in the clean held-out rows."""
    runs = [rows.block[first:end] for first, end in spells(rows.clean)]
    data = pipeline.preparer.prepare(
        [pipeline.read(table_for(pipeline, run, rows.zone)) for run in runs]
    )
    planted = replace(pipeline, excerpt=Excerpt.cut(data, held_out[rows.clean]))
    offsets = _smallest_offsets(planted)
    return offsets if offsets.notna().any() or not data.signals.varying.any() else None


def _smallest_offsets(pipeline: Pipeline) -> pd.Series:
    """However long it takes, since a signal that is not tried would pass."""
    return Sensitivity(pipeline).table(faults=["offset"], seconds=math.inf)["offset"]


def _ratios(
    was: pd.Series, caught: pd.Series, old: Pipeline, new: Pipeline, rows: Rows, held_out: Array
) -> pd.Series:
    """New over old, for each signal that the old model could watch and that is still alive."""
    tested = rows.block[held_out & rows.clean].columns(list(was.index))
    was = was[np.isfinite(was) & (was > 0) & tested.observed().any(axis=0)]
    # A counter's offsets are those of its rate, so they compare only with a counter's.
    counters = [
        {
            name
            for name, kind in zip(signals.names, signals.transforms, strict=True)
            if kind == "counter"
        }
        for signals in (old.preparer.signals, new.preparer.signals)
    ]
    was = was.drop(list(counters[0] ^ counters[1]), errors="ignore")
    caught = caught[watched_signals(new)].reindex(was.index, fill_value=np.inf)
    return (caught / was).dropna()
