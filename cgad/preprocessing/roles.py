"""Which columns of the training data are signals."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.notes import inform, listing, note
from cgad.core.series import Array
from cgad.errors import DataError
from cgad.io.columns.names import (
    check_width,
    find,
    is_counter_name,
    match,
    require,
    set_aside,
    words,
)
from cgad.io.schema import NO_SCHEMA
from cgad.io.time.row_times import frame_time_parser

_LABEL = re.compile(
    r".*(label|anomal|attack|outlier|groundtruth|changepoint).*|attflag|class|ytrue"
    r"|(is|has)?(fault|faulty|failure)(s|flag|id|number|type)?"
)
_PERHAPS_LABEL = {"y", "gt", "flag", "target"}
_LABEL_WORDS = {"attack", "anomaly", "anomalous", "abnormal"}
_CALENDAR = {"year", "month", "day", "hour", "minute", "second"}
MAX_STATES = 1000
_OVERRULE = "List the signals in data.signals to overrule this."


def candidates(frames: Sequence[pd.DataFrame], config: DataConfig) -> list[str]:
    """The columns of all the runs that have no other role, in the order first met."""
    names = frames[0].columns.tolist()
    for frame in frames[1:]:
        found = match(frame.columns.tolist(), names)
        names += frame.columns[[at is None for at in found]].tolist()
    indexes = [str(name) for frame in frames for name in frame.index.names if name is not None]
    for key in ("time", "run"):
        if (name := getattr(config, key)) is not None:
            require(name, list(dict.fromkeys(names + indexes)), f"data.{key}")
    absent = [name for name in (config.label, *config.ignore) if name and find(name, names) is None]
    if absent:
        note(f"The training data has no column {listing(absent)} to leave out. Check the spelling.")
    if config.signals:
        chosen = (names[require(name, names, "data.signals")] for name in config.signals)
        return list(dict.fromkeys(chosen))
    others = set_aside(names, config)
    for frame in frames:
        parser = frame_time_parser(frame, config, NO_SCHEMA)
        times = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
        others.update(times, parser.columns if parser else ())
    if others:
        inform(f"Not signals: {listing(name for name in names if name in others)}.")
    return [name for name in names if name not in others]


def non_signal_role(
    name: str, values: Array, states: Collection[str] | None, config: DataConfig
) -> str | None:
    """What a column is if it is no signal, going by its name and its training values."""
    head = values[:100_000]
    seen = np.unique(head[np.isfinite(head)])
    classes = len(seen) <= 32 and (seen == np.round(seen)).all()
    if (classes and _LABEL.fullmatch(words(name))) or _LABEL_WORDS.intersection(states or ()):
        return "a label"
    if words(name) in _CALENDAR and (seen == np.round(seen)).all():
        return "part of a date"
    if words(name) in _PERHAPS_LABEL and set(seen[:3]) <= {0, 1}:
        note(f"{name!r} is taken for a signal. If it is a label, set data.label.")
    if states is not None:
        most = min(max(20, np.isfinite(values).sum() / 2), MAX_STATES)
        return "free text" if len(states) > most else None
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(head)
        steps = steps[np.isfinite(steps)]
        if len(steps) < 10 or not (usual := np.median(steps)):
            return None
        even = np.abs(steps - usual) <= 1e-6 * abs(usual)
    ramp = even.mean() >= 0.95 and len(seen) > 10
    numbering = is_counter_name(name) and (steps * np.sign(usual) > 0).mean() >= 0.9
    whole = (seen == np.round(seen)).all()
    # A historian's straight line in whole units stands still now and then, and a count never does.
    # A count that falls, as in a file that is newest first, runs out near 0.
    counts = ramp and steps.all()
    if usual < 0:
        counts = counts and whole and usual == -1 and 0 <= seen[0] <= len(values)
    elif config.recognise:  # A meter becomes a rate, so only counting in ones is out.
        counts = counts and whole and usual == 1
    else:  # A meter or an angle climbs steadily too, but in fractions and with the odd uneven step.
        counts = counts and (even.all() or whole)
    if numbering or counts:
        return "a row counter"
    if ramp and not config.recognise:
        way = "climbs" if usual > 0 else "falls"
        note(f"{name!r} {way} steadily and is taken for a signal. If it counts, set data.ignore.")
    return None


def note_non_signals(non_signals: dict[str, str]) -> None:
    for role in dict.fromkeys(non_signals.values()):
        names = listing(name for name, found in non_signals.items() if found == role)
        note(f"Taken for {role}, not for a signal: {names}. {_OVERRULE}")


def check_upright(frames: Sequence[pd.DataFrame], names: Sequence[str], config: DataConfig) -> None:
    """Refuse a table that is too wide, or wider than long with numbers or times for names."""
    rows = sum(map(len, frames))
    unnamed = sum(not re.search(r"[^\W\d_TZ]", name) for name in names)
    if config.transpose is None and len(names) > max(rows, 20) and unnamed > 0.9 * len(names):
        raise DataError(
            f"The table has {rows} rows and {len(names)} columns, so it looks transposed. "
            "Set data.transpose=true if each row is a signal, or false if each row is a time."
        )
    check_width(len(names), "The training data")
