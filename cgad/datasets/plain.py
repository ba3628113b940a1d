"""The plain layout, in which any labelled data can be a data set.

``SET/ENTITY/`` holds the tables of one model, each as Parquet or CSV:

- ``train``: normal rows. ``run`` names separate recordings, ``time`` gives the times, both are
  optional, and every other column is a signal.
- ``test``: the same, with ``label``: 1, 0, or empty where a row is not evaluated.
- ``incidents``: ``run``, ``start``, ``end`` (rows of that run, the end excluded) and ``causes``.
- ``links``: the true graph as ``source`` and ``target``. No detector is given it.
"""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from cgad.core import notes
from cgad.datasets.base import Dataset, Entity, Incident, Recording
from cgad.datasets.public.locate import matching
from cgad.errors import DataError

TABLES = ("train", "test", "incidents", "links")
LAYOUT = "a folder per entity that holds train.csv or train.parquet"
ALARM_MEASURES = ("ap", "f1", "false_alarm_rate", "event_recall")
CAUSE_MEASURES = ("top1", "top3")
GRAPH_MEASURES = ("directed_f1", "undirected_f1")
ONLY_RUN = "0"
"""The name of the one run of a table without a ``run`` column."""
_NAMES = ("run", "source", "target", "causes")
"""Columns that are text whatever they look like: a gauge may be called 007, or NA."""


def is_plain(folder: Path) -> bool:
    """Whether some subfolder holds training rows. A faulty set is still a set, with an error."""
    return folder.is_dir() and any(_files(entity, "train") for entity in _entities(folder))


def plain_dataset(folder: Path) -> Dataset:
    """The data set in this folder. Its measures are those for which it holds a truth."""

    def any_has(table: str) -> bool:
        return any(_files(entity, table) for entity in _entities(folder))

    labelled = any(_has_labels(entity) for entity in _entities(folder))
    measures = ALARM_MEASURES * labelled + CAUSE_MEASURES * any_has("incidents")
    measures += GRAPH_MEASURES * any_has("links")
    return Dataset(folder.name, "its owner", LAYOUT, _find, _read, measures or ("links",))


def _files(entity: Path, table: str) -> list[Path]:
    return [*entity.glob(f"{table}.parquet"), *matching(entity, f"{table}.csv")]


def _entities(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.glob("[!.]*")) if any(_files(path, t) for t in TABLES)]


def _find(folder: Path) -> list[str]:
    return [path.name for path in _entities(folder)]


def _has_labels(entity: Path) -> bool:
    """Read from the header alone. A damaged file counts, and is reported when it is loaded."""
    from pyarrow.parquet import read_schema

    for path in _files(entity, "test"):
        try:
            parquet = path.suffix == ".parquet"
            return "label" in (read_schema(path).names if parquet else pd.read_csv(path, nrows=0))
        except (OSError, EOFError, ValueError, zlib.error):
            return True
    return False


@contextmanager
def _table(entity: Path, name: str) -> Iterator[pd.DataFrame | None]:
    """The table, or None if there is none. What is wrong with it becomes an error that names it."""
    paths = _files(entity, name)
    try:
        if len(paths) > 1:
            raise ValueError(f"{paths[1].name} lies beside it, and only one can count")
        if not paths:
            yield None
        elif paths[0].suffix == ".parquet":
            table = pd.read_parquet(paths[0])
            yield table.reset_index(drop=not {"run", "time"} & set(table.index.names))
        elif name in ("incidents", "links"):
            yield pd.read_csv(paths[0], dtype=dict.fromkeys(_NAMES, str), keep_default_na=False)
        else:
            yield pd.read_csv(paths[0], dtype={"run": str})
    except (OSError, EOFError, ValueError, KeyError, zlib.error) as error:
        reason = f"it has no column {error}" if isinstance(error, KeyError) else str(error)
        raise DataError(
            f"Cannot use {paths[0] if paths else entity}: {reason.strip().rstrip('.')}. "
            "docs/benchmarks.md describes the plain layout."
        ) from error


def _read(folder: Path, name: str) -> Entity:
    entity = folder / name
    with _table(entity, "train") as table:
        if table is None:
            raise ValueError("it has no train.csv or train.parquet")
        if "label" in table and (_labels(table.pop("label")) == 1).any():
            raise ValueError("it has rows with the label 1, and training rows must be normal")
        train = list(_runs(table).values())
    signals = set(train[0].columns)
    with _table(entity, "test") as table:
        tests = {} if table is None else _runs(table, ordered=True)
        if table is not None and "label" in table:
            tests = {run: rows.assign(label=_labels(rows["label"])) for run, rows in tests.items()}
        elif tests and not _files(entity, "incidents"):
            raise ValueError("it has no column 'label', and no incidents.csv lies beside it")
    with _table(entity, "incidents") as table:
        incidents = [] if table is None else list(_incidents(table, tests, signals))
    with _table(entity, "links") as table:
        pairs = None if table is None else _pairs(table, signals)
    recordings = []
    for run, rows in tests.items():
        own = tuple(incident for where, incident in incidents if where == run)
        marks = rows.pop("label").to_numpy() if "label" in rows else None
        labels, evaluated = (None, None) if marks is None else (marks == 1, pd.notna(marks))
        recordings.append(Recording(run, rows, labels, evaluated, own))
    return Entity(name, train, recordings, pairs=pairs)


def _labels(column: pd.Series) -> pd.Series:
    """1.0, 0.0, or NaN where a row is not evaluated."""
    if len(odd := column[column.notna() & ~column.isin((0, 1))]):
        odd = odd[~odd.isin(("0", "1"))]  # One word makes text of a CSV's whole column.
        raise ValueError(f"a label is {[*odd, 'text'][0]!r}, and only 1, 0 and empty are allowed")
    return column.astype(float)


def _run_names(table: pd.DataFrame) -> pd.Series:
    names = table["run"] if "run" in table else pd.Series(ONLY_RUN, table.index)
    if (names.isna() | (names.astype(str) == "")).any():
        raise ValueError("a row has an empty run")
    return names.astype(str)


def _runs(table: pd.DataFrame, ordered: bool = False) -> dict[str, pd.DataFrame]:
    """The rows of each run, in the file's order, on their times if there are any."""
    if table.empty:
        raise ValueError("it has no rows")
    runs = {}
    for name, rows in table.drop(columns="run", errors="ignore").groupby(
        _run_names(table), sort=False
    ):
        rows = rows.reset_index(drop=True)
        if "time" in rows:
            rows.index = _times(rows.pop("time"))
            if ordered and not rows.index.is_monotonic_increasing:
                raise ValueError(f"the times of the run {name!r} are not in order")
        runs[str(name)] = rows
    return runs


def _times(column: pd.Series) -> pd.DatetimeIndex:
    """Parquet's own times, or ISO 8601 text. Offsets that change, as in summer, give UTC."""
    times = column
    if not pd.api.types.is_datetime64_any_dtype(column):
        text = column.astype(str)
        mixed = text.str.extract(r":\d\d(?:\.\d+)? ?(Z|[+-][\d:]+)$")[0].nunique(dropna=False) > 1
        times = pd.to_datetime(text, format="ISO8601", utc=mixed, errors="coerce")
    if times.isna().any():
        odd = column[times.isna()].iloc[0]
        raise ValueError(f"the time '{odd}' is not written like 2025-03-01 14:30:00")
    return pd.DatetimeIndex(times, name="time")


def _incidents(
    table: pd.DataFrame, tests: dict[str, pd.DataFrame], signals: set[str]
) -> Iterator[tuple[str, Incident]]:
    columns = _run_names(table), table["start"], table["end"], table["causes"].astype(str)
    for run, start, end, text in zip(*columns, strict=True):
        if run not in tests:
            raise ValueError(f"the test rows have no run {run!r}")
        rows = range(len(tests[run]) + 1)
        if start not in rows or end not in rows or start >= end:
            raise ValueError(
                f"{start} to {end} are not rows of the run {run!r}, which has {len(tests[run])}"
            )
        causes = (text,) if text in signals else tuple(text.split("|"))
        _check_signals(set(causes), signals)
        yield run, Incident(int(start), int(end), causes)


def _pairs(table: pd.DataFrame, signals: set[str]) -> frozenset[tuple[str, str]]:
    pairs = frozenset(zip(table["source"].astype(str), table["target"].astype(str), strict=True))
    _check_signals({name for pair in pairs for name in pair}, signals)
    return pairs


def _check_signals(names: set[str], signals: set[str]) -> None:
    if unknown := sorted(names - signals):
        raise ValueError(f"the training rows have no signal {notes.listing(unknown)}")
