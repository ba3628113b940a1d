"""Long tables and change logs made wide, and rows put on an even grid. Values are held forward."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cgad.config.data import DataConfig, microseconds
from cgad.errors import DataError
from cgad.io.cells import Style, number, text_of
from cgad.io.clock import elapsed
from cgad.io.columns import Tally, is_numeric, note_unread, numbers, settle_styles, texts, trimmed
from cgad.io.habits import Habits
from cgad.io.names import check_width, find, fold, require, set_aside, words
from cgad.io.order import LONG_PAUSE, row_times, run_names
from cgad.notes import inform, listing, note
from cgad.series import Array

MAX_CELLS = 500_000_000
MAX_GROWTH = 1000
"""A grid of over a million rows may have this many for each row that was recorded."""

_TAG = re.compile(
    r"(tag|node|signal|sensor|variable|metric|parameter|channel|point|measurement|field|item|key|)"
    r"(name|id)?"
)
_VALUE = re.compile(r"(tag)?(value|val|reading|wert|valeur|valor)")


def may_be_long(names: Sequence[str], config: DataConfig, habits: Habits) -> bool:
    """A quick test that spares most tables ``long_columns``."""
    free = set(names).difference(habits.names)
    return config.tag is not None or (
        len(free) > 1 and len(names) <= 12 and any(_VALUE.fullmatch(words(name)) for name in free)
    )


def long_columns(
    top: pd.DataFrame, times: Array | None, config: DataConfig, habits: Habits
) -> tuple[str, str] | None:
    """The tag and value columns of a table in long format, judged by its top rows and times."""
    names = top.columns.tolist()
    roles = set_aside(names, config).union(config.signals, habits.names)
    free = [name for name in names if name not in roles]
    tags = [
        name
        for name in free
        if words(name) and _TAG.fullmatch(words(name)) and _holds_tags(top[name], len(free))
    ]
    values = [name for name in free if _VALUE.fullmatch(words(name))]
    shared_times = times is not None and len(np.unique(times)) <= 0.6 * len(times)
    if config.tag is not None:
        if habits.names and find(config.tag, names) is None:
            return None  # A model trained on a long table also scores wide ones.
        tags = [names[require(config.tag, names, "data.tag")]]
    elif len(free) == 2 and shared_times and _holds_tags(top[free[0]]):
        pairs = pd.DataFrame({"time": times, "tag": top[free[0]].to_numpy()})
        recur = pairs["tag"].nunique() <= 0.6 * len(top) and not pairs.duplicated().any()
        tags = tags or (free[:1] if recur else [])
    if not tags:
        return None
    others = [name for name in free if name != tags[0]]
    if config.value is not None:
        values = [names[require(config.value, names, "data.value")]]
    elif not values and len(others) == 1 and (config.tag or shared_times):
        values = others
    elif not values and config.tag:
        raise DataError(f"Set data.value to the column of readings, one of {listing(others)}.")
    return (tags[0], values[0]) if values and values[0] != tags[0] else None


def _holds_tags(column: pd.Series, width: int = 0) -> bool:
    """Whether the cells are names, or in a table of two or three columns, whole numbers."""
    given = [text for text in map(text_of, column.tolist()[:20]) if text.strip()]
    numbered = width in (2, 3) and all(text.strip().isdigit() for text in given)
    return bool(given) and (numbered or all(number(text, Style()) is None for text in given))


def widen(
    frame: pd.DataFrame, tag: str, value: str, config: DataConfig, habits: Habits
) -> pd.DataFrame:
    """A column per tag, and a row per distinct time or per step of ``config.resample``."""
    times = _times(frame, config, habits, "A table in long format")
    codes, tags = pd.factorize(trimmed(texts(frame[tag])).to_pandas())
    spellings = pd.Series([fold(name) for name in tags], tags)
    if len(alike := spellings[spellings.duplicated(keep=False)]):
        note(f"Tags that differ only in case or spelling are kept apart: {listing(alike.index)}.")
    check_width(len(tags), f"With a column for each {tag!r}, the table")
    quality = next((name for name in frame.columns if words(name) == "quality"), None)
    if quality and (bad := frame[quality].astype(str).str.match(r"(?i)\s*bad", na=False)).any():
        note(f"Readings marked bad in {quality!r} count as gaps.")
        frame = frame.assign(**{value: frame[value].mask(bad.to_numpy())})
    rows = {str(name): at for name, at in zip(tags, _groups(codes), strict=True)}
    readings = {name: frame[value].iloc[at] for name, at in rows.items()}
    tallies = {}
    for name, column in readings.items() if not is_numeric(frame[value]) else ():
        tally = Tally()
        tally.add(texts(column))
        if name not in habits.states and (tally.numeric or name in habits.names):
            tallies[name] = tally
    styles = settle_styles(tallies, config.decimal, habits.styles)
    note_unread(tallies)
    for name, style in styles.items():
        readings[name] = pd.Series(numbers(texts(readings[name]), style)[0])
    for role in (config.run, config.label):
        if (position := find(role, frame.columns.tolist())) is not None:
            name = frame.columns[position]
            rows[name], readings[name] = np.arange(len(frame)), frame[name]
    wide = _hold(frame, times, rows, readings, config, None)
    unused = [name for name in frame.columns if name not in (tag, value, quality, *rows)]
    inform(
        f"Long format: {len(tags)} signals named in {tag!r}, held forward over {len(wide):,} rows"
        + (f"; {listing(unused)} not used." if unused else ".")
    )
    keys = pd.DataFrame({"time": times, "tag": codes, "run": _runs(frame, config)})
    if keys.duplicated().mean() > 0.2:
        note(
            "Many tags have several values at one time, and the last is kept. If the table holds "
            "several machines, name the column that tells them apart in data.run."
        )
    return Habits(styles=styles, order=Habits.of(frame).order).attach(wide)


def resample(frame: pd.DataFrame, config: DataConfig, habits: Habits) -> pd.DataFrame:
    """A wide table on the grid of ``config.resample``. Long pauses stay pauses."""
    times = _times(frame, config, habits, "data.resample")
    steps = np.diff(np.unique(times))
    usual = np.quantile(steps, 0.95, method="lower") if len(steps) else 0
    pause = microseconds(config.max_gap) if config.max_gap else LONG_PAUSE * int(usual)
    rows = {name: np.flatnonzero(frame[name].notna()) for name in frame.columns}
    readings = {name: frame[name].iloc[at] for name, at in rows.items()}
    even = _hold(frame, times, rows, readings, config, pause)
    inform(f"Resampled {len(frame):,} rows to {len(even):,}, one every {config.resample}.")
    even.attrs = frame.attrs
    return even


def _times(frame: pd.DataFrame, config: DataConfig, habits: Habits, what: str) -> Array:
    times = row_times(frame, config, habits, {})
    if times is None:
        raise DataError(f"{what} needs times, and none were found. Name their column in data.time.")
    return times


def _runs(frame: pd.DataFrame, config: DataConfig) -> Array:
    named = run_names(frame, config)
    return np.zeros(len(frame), int) if named is None else np.maximum(named[0], 0)


def _groups(codes: Array) -> list[Array]:
    """The rows of each code from 0 up."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes + 1)))[1:-1]


def _hold(
    frame: pd.DataFrame,
    times: Array,
    rows: Mapping[str, Array],
    readings: Mapping[str, pd.Series],
    config: DataConfig,
    pause: int | None,
) -> pd.DataFrame:
    """Each column's last reading at or before each time of the grid, run by run.

    With a ``pause``, a reading is held no longer than that, and the grid skips such stretches.
    """
    step = microseconds(config.resample) if config.resample else 0
    grids, slots, offset = [], np.empty(len(times), int), 0
    for run in _groups(_runs(frame, config)):
        grid = np.unique(times[run])
        if step:
            grid = _grid(grid, step, pause, len(rows), offset, frame.index)
        slots[run] = offset + np.searchsorted(grid, times[run])
        grids.append(grid)
        offset += len(grid)
    if offset * len(rows) > MAX_CELLS:
        raise DataError(
            f"The table would have {offset:,} rows of {len(rows):,} signals, past the limit of "
            f"{MAX_CELLS:,} cells. Set data.resample to a longer step."
        )
    grid, lengths = np.concatenate(grids), list(map(len, grids))
    run_tops = np.repeat(np.cumsum([0, *lengths[:-1]]), lengths)
    columns = {}
    for name, at in rows.items():
        order = np.lexsort((times[at], slots[at]))
        latest = np.searchsorted(slots[at][order], np.arange(offset), side="right") - 1
        if len(at):
            source = at[order][latest]
            valid = (latest >= 0) & (slots[source] >= run_tops)
            if pause is not None:
                valid &= grid - times[source] <= max(pause, step)
            latest = np.where(valid, order[latest], -1)
        values = readings[name]
        held = values.to_numpy(float, na_value=np.nan) if is_numeric(values) else values.array
        columns[name] = pd.api.extensions.take(held, latest, allow_fill=True)
    return pd.DataFrame(columns, _index(grid, frame.index))


def _grid(
    times: Array, step: int, pause: int | None, width: int, taken: int, like: pd.Index
) -> Array:
    first, last = (-(-int(time) // step) for time in (times[0], times[-1]))
    count = last - first + 1
    if (taken + count) * max(width, 1) > MAX_CELLS or count > max(10**6, MAX_GROWTH * len(like)):
        widest = int(np.argmax(np.diff(times))) if len(times) > 1 else 0
        ends = " to ".join(map(str, _index(times[widest : widest + 2], like)))
        raise DataError(
            f"Resampling would make {taken + count:,} rows; the longest jump is from {ends}. "
            "Remove a wild timestamp, or set data.resample to a longer step."
        )
    grid = np.arange(first, last + 1) * step
    if pause is None:
        return grid
    return grid[grid - times[np.searchsorted(times, grid, side="right") - 1] <= max(pause, step)]


def _index(times: Array, like: pd.Index) -> pd.Index:
    """Microseconds as an index of the same kind as ``like``."""
    name = like.name if isinstance(like.name, str) else "time"
    if like.dtype.kind == "f":
        return elapsed(name).index(times, None)
    if like.dtype.kind == "m":
        return pd.TimedeltaIndex(times.view("m8[us]"), name=name)
    index = pd.DatetimeIndex(times.view("M8[us]"), name=name)
    zone = getattr(like, "tz", None)
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)
