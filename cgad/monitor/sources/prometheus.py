"""Prometheus as a monitor's source, and as a table."""

from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np
import pandas as pd

from cgad.core import notes, progress
from cgad.errors import DataError
from cgad.io.columns.names import check_width
from cgad.io.time.dates import DAY, SECOND
from cgad.io.time.grid import MAX_CELLS
from cgad.io.time.parser import datetime_index
from cgad.monitor.config import ModelConfig, PrometheusConfig, length
from cgad.monitor.sources.base import DEFAULT_ENTITY, Batch, Source
from cgad.monitor.sources.naming import name_series, spelled
from cgad.monitor.sources.promql import FIRST_POINTS, Labels, RangeQueries, Series
from cgad.monitor.state.block import Block
from cgad.monitor.state.store import MONITOR, Store


def _by_entity(found: Iterable[Series], label: str | None) -> dict[str, dict[str, Series]]:
    """Each entity's series, under their full selectors. Those without the label go under ''."""
    entities: dict[str, dict[str, Series]] = {}
    for series in found:
        entity = series.labels.pop(label, "") if label else DEFAULT_ENTITY
        entities.setdefault(entity, {})[spelled(series.metric, series.labels)] = series
    return entities


def _with_shared(
    entities: dict[str, dict[str, Series]], label: str | None
) -> dict[str, dict[str, Series]]:
    """A series without the entity's label, such as the weather, belongs to every entity."""
    shared = entities.pop("", {})
    if shared and not entities:
        notes.note(f"No series has the label {label!r}, which is to name the entity.")
    return {
        entity: own | {key: one for key, one in shared.items() if key not in own}
        for entity, own in entities.items()
    }


class PrometheusSource(Source):
    """Asks for each time of the grid once, when the wait has passed.

    A series keeps the name that it first got. ``wanted`` gives the signals of the model that an
    entity starts with, whose names are used where they fit.
    """

    max_retry = 15.0

    def __init__(
        self,
        config: PrometheusConfig,
        model: ModelConfig,
        store: Store,
        wanted: Callable[[str], Collection[str]],
    ) -> None:
        super().__init__(config, store)
        self._step, self._wait, self._label = (
            length(config.step),
            length(config.wait),
            config.entity,
        )
        self._queries, self._wanted = RangeQueries(config, config.queries, self._step), wanted
        points = min(max(length(model.history) // self._step, model.rows), model.max_rows)
        self._history, self._backfill = points * self._step, model.start is None
        self._last: int | None = store.get(MONITOR, "prometheus")
        """The last time that was asked for."""
        self._names: dict[str, dict[str, list]] = {}
        """By entity and selector: the metric, the labels, the name, and the last day seen."""
        self._checked = False

    def read(self, now: float) -> Batch:
        step = self._step
        end = (int(now * SECOND) - self._wait) // step * step
        if not self._checked:
            # The queries are tried at once, and today's series get the short names.
            self._blocks(end - (FIRST_POINTS - 1) * step, end, now)
            if empty := [q.text for q in self._queries.queries if q not in self._queries.answered]:
                notes.note(f"These queries give no series at present: {notes.listing(empty)}.")
            self._checked = True
        if self._last is None:
            self._last = end - (self._history if self._backfill else step)
        if self._last < end - self._history - FIRST_POINTS * step:
            notes.note(
                "The monitor was down for longer than its history. The older rows are skipped."
            )
            self._last = end - self._history
        start = (self._last // step + 1) * step
        if start > end:
            return Batch()
        self._last, rows = self._blocks(start, end, now)
        self._store.put(MONITOR, "prometheus", self._last)
        return Batch(rows, self._last < end)

    def heard(self, block: Block, now: float) -> float:
        return min(now, (int(block.times[-1]) + self._wait) / SECOND)

    def _blocks(self, start: int, end: int, now: float) -> tuple[int, dict[str, Block]]:
        """The last time of one page, and its rows. A time without any value gives no row."""
        times, found = self._queries.page(start, end)
        blocks, entities = {}, _by_entity(found, self._label)
        own = {entity: set(series) for entity, series in entities.items()}
        for entity, series in _with_shared(entities, self._label).items():
            valued = any(np.isfinite(series[key].values).any() for key in own[entity])
            if valued and self._admits(entity, now) and (names := self._named(entity, series, now)):
                values = np.column_stack([series[key].values for key in names])
                alive = np.isfinite(values[:, [key in own[entity] for key in names]]).any(axis=1)
                if alive.any():
                    blocks[entity] = Block(times, list(names.values()), values)[alive]
        return int(times[-1]), blocks

    def _named(self, entity: str, series: dict[str, Series], now: float) -> dict[str, str]:
        if entity not in self._names:
            self._names[entity] = self._store.get(entity, "names", {})
        known, today = self._names[entity], int(now * SECOND // DAY)
        if all(key in known and known[key][3] == today for key in series):
            return {key: known[key][2] for key in series}
        for key, entry in list(known.items()):
            if key in series:
                entry[3] = today
            elif (
                len(known) >= self._limits.max_signals
                and (today - entry[3] - 1) * DAY > self._history
            ):
                del known[key]
        new = [key for key in series if key not in known]
        room = max(self._limits.max_signals - len(known), 0)
        if new[room:]:
            self.refuse("limit", f"{notes.listing(new[room:], 3)} of {entity!r}", now)
        if new := new[:room]:
            fresh = [(series[key].metric, series[key].labels) for key in new]
            named = [(metric, labels, name) for metric, labels, name, _ in known.values()]
            names = name_series(fresh, named, self._wanted(entity))
            for key, pair, name in zip(new, fresh, names, strict=True):
                known[key] = [*pair, name, today]
        self._store.put(entity, "names", known)
        return {key: known[key][2] for key in series if key in known}

    def forget(self, entity: str) -> None:
        super().forget(entity)
        self._names.pop(entity, None)

    def close(self) -> None:
        self._queries.close()


def pull(queries: RangeQueries, times: range, label: str | None = None) -> pd.DataFrame:
    """A row for each time, and with a ``label`` for each of its values too; a column per series."""
    pieces: dict[str, dict[str, list[tuple[int, np.ndarray]]]] = {}
    identities: dict[str, tuple[str, Labels]] = {}
    done = 0
    with progress.task("Pulling", len(times)) as advance:
        while done < len(times):
            page = queries.page(times[done], times[-1])
            for entity, own in _with_shared(_by_entity(page.series, label), label).items():
                for key, series in own.items():
                    identities[key] = series.metric, series.labels
                    pieces.setdefault(entity, {}).setdefault(key, []).append((done, series.values))
            if len(times) * sum(map(len, pieces.values())) > MAX_CELLS:
                raise DataError(f"That is over {MAX_CELLS:,} cells. Ask for a longer step.")
            done += len(page.times)
            advance(len(page.times))
    if empty := [query.text for query in queries.queries if query not in queries.answered]:
        notes.note(f"These queries give no series in that time: {notes.listing(empty)}.")
    if not pieces:
        raise DataError("There is no series to write. Check the queries, --start and --end.")
    index = datetime_index(np.array(times, np.int64), "time", "UTC")
    tables = {entity: _table(own, identities, index) for entity, own in sorted(pieces.items())}
    if label is None:
        return tables[DEFAULT_ENTITY]
    table = pd.concat(tables, names=[label]).dropna(how="all")
    return table.reset_index(level=0, allow_duplicates=True)


def _table(
    pieces: dict[str, list[tuple[int, np.ndarray]]],
    identities: dict[str, tuple[str, Labels]],
    index: pd.DatetimeIndex,
) -> pd.DataFrame:
    check_width(len(pieces), "The table")
    values = np.full((len(index), len(pieces)), np.nan)
    for column, parts in enumerate(pieces.values()):
        for top, part in parts:
            values[top : top + len(part), column] = part
    names: Sequence[str] = name_series([identities[key] for key in pieces])
    return pd.DataFrame(values, index, names, copy=False)
