"""Range queries against Prometheus's HTTP API, page by page."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cgad.core import notes
from cgad.core.series import Array
from cgad.errors import ConfigError
from cgad.io.formats.json_lines import as_unicode
from cgad.monitor.config import Connection
from cgad.monitor.connections import HttpClient, Refused, TooLarge, Unavailable, json_object

MAX_POINTS = 11_000
"""Prometheus's limit for one series in one answer."""
FIRST_POINTS = 100
"""The size of the first page, when the number of series is not known yet."""
PAGE_SAMPLES = 500_000
"""Later pages are sized to hold about so many samples, which is 15 MB of JSON."""
MAX_REQUESTS = 128
"""For one page of a query that fails at some times: a short spell is found to the point."""

_NAMED = re.compile(r"\s*([A-Za-z_][\w:]*)\s*=(?![=~])(.*)", re.S)
_SELECTOR = re.compile(r"[A-Za-z_:][\w:]*|([A-Za-z_:][\w:]*)?\s*\{.*\}", re.S)

Labels = dict[str, str]


class _Failed(Refused):
    """A sound query cannot be worked out on the data at some time, as with a many-to-many match."""


class Query(NamedTuple):
    name: str | None
    text: str

    @classmethod
    def parse(cls, written: str) -> "Query":
        """``NAME=PROMQL``, which no PromQL begins like, or just ``PROMQL``."""
        named = _NAMED.fullmatch(written)
        query = cls(named[1], named[2].strip()) if named else cls(None, written.strip())
        if not query.text:
            raise ConfigError(f"The query {written!r} is empty.")
        return query


@dataclass(frozen=True, eq=False)
class Series:
    metric: str
    """The query's own name, else the metric's, else the query's text."""
    labels: Labels
    values: Array
    """[points], NaN where it is absent or stale."""


class Page(NamedTuple):
    times: Array
    """[points], microseconds."""
    series: list[Series]


class RangeQueries:
    """Asks several queries over one grid of times. ``step`` is in microseconds."""

    def __init__(self, connection: Connection, queries: Sequence[str], step: int) -> None:
        if step % 1000 or not step:
            raise ConfigError("The step must be a whole number of milliseconds.")
        self.queries = list(dict.fromkeys(map(Query.parse, queries)))
        self._step, self._http = step, HttpClient(connection, "Prometheus")
        self._points, self._most = FIRST_POINTS, MAX_POINTS
        self._stamps: dict[Any, list[float]] = {}
        self._sound: set[str] = set()
        self.answered: set[Query] = set()
        """The queries that have given a series so far."""

    def close(self) -> None:
        self._http.close()

    def page(self, start: int, end: int) -> Page:
        """From ``start`` on, as far towards ``end``, which is included, as one page goes."""
        while True:
            points = min(self._points, (end - start) // self._step + 1)
            times = start + self._step * np.arange(points)
            try:
                found = self._all(times)
            except TooLarge as error:
                if points == 1:
                    raise Refused(f"{error} Ask for fewer series.") from None
                self._points = self._most = points // 2
                continue
            # An empty page says nothing of the next, so the pages grow by steps.
            fitting = max(PAGE_SAMPLES // max(len(found), 1), 1)
            self._points = min(fitting, self._most, 16 * self._points)
            return Page(times, found)

    def _all(self, times: Array) -> list[Series]:
        found: dict[Any, Series] = {}
        stamps = {}
        for query in self.queries:
            answer = self._ask(query.text, times)
            ages = self._sample_times(query.text, [labels for labels, _ in answer], times)
            names = {labels.get("__name__") for labels, _ in answer}
            for labels, values in answer:
                if (written := ages.get(key := _key(labels))) is not None:
                    stamps[key] = self._drop_stale(
                        values, times, written, self._stamps.get(key, [])
                    )
                metric = query.name or labels.get("__name__") or " ".join(query.text.split())
                if not (query.name and len(names) > 1):
                    labels.pop("__name__", None)
                if (metric, _key(labels)) in found:  # As `x` and `x offset 1d` would be.
                    metric = " ".join(query.text.split())
                found[metric, _key(labels)] = Series(metric, labels, values)
            self.answered.update([query] if answer else [])
        self._stamps = stamps
        return list(found.values())

    def _sample_times(self, text: str, found: list[Labels], times: Array) -> dict[Any, Array]:
        """When the sample behind each point was taken. Only a bare selector can be asked that."""
        names = {labels["__name__"] for labels in found if "__name__" in labels}
        if not _SELECTOR.fullmatch(text) or (len(names) > 1 and not text.startswith("{")):
            return {}
        written = {}
        for name in sorted(names):  # timestamp() drops the name, so the names would collide.
            quoted = name.replace("\\", "\\\\").replace('"', '\\"')
            one = text if len(names) == 1 else f'{{__name__="{quoted}",{text[1:]}'
            for labels, values in self._ask(f"timestamp({one})", times):
                written[_key(labels | {"__name__": name})] = values
        return written

    def _drop_stale(
        self, values: Array, times: Array, written: Array, before: list[float]
    ) -> list[float]:
        """Make a gap of each point whose next sample is overdue, and give the last sample times.

        Without a staleness marker, as with pushed or imported data, Prometheus repeats a sample
        for five minutes. The next is due after the longer of the last two intervals.
        """
        known = np.flatnonzero(np.isfinite(written))
        stamps = np.unique(np.append(before, written[known]))
        if len(stamps) > 2:
            steps = np.diff(stamps)
            due = np.append([np.inf] * 2, np.maximum(steps[1:], steps[:-1]))
            due = np.maximum(due[stamps.searchsorted(written[known])], self._step / 1e6)
            values[known[times[known] / 1e6 - written[known] > due - 5e-4]] = np.nan
        return list(stamps[-3:])

    def _ask(self, text: str, times: Array) -> list[tuple[Labels, Array]]:
        """The times at which a query fails are gaps, unless it has never worked.

        They would fail again at every attempt, and so hold up all later rows for good.
        """
        found: dict[Any, tuple[Labels, Array]] = {}
        spans, failure = [(0, len(times))], None
        for first, end in spans:  # It grows by the halves of each span that fails.
            try:
                answer = self._request(text, times[first:end])
            except _Failed as error:
                if end - first > 1 and len(spans) < MAX_REQUESTS:
                    spans += [(first, middle := (first + end) // 2), (middle, end)]
                else:
                    failure = error
                continue
            self._sound.add(text)
            for labels, values in answer:
                whole = found.setdefault(_key(labels), (labels, np.full(len(times), np.nan)))
                whole[1][first:end] = values
        if failure and text not in self._sound:
            raise failure
        if failure:
            notes.note(f"{failure} It has gaps at the times at which it fails.")
        return list(found.values())

    def _request(self, text: str, times: Array) -> list[tuple[Labels, Array]]:
        endpoint = self._http.endpoint
        span = {"start": times[0], "end": times[-1], "step": self._step}
        form = {key: f"{value / 1e6:.3f}" for key, value in span.items()} | {"query": text}
        status, body = self._http.post("/api/v1/query_range", data=form)
        content = json_object(body or b"")
        reason = endpoint.scrubbed(content.get("error", f"status {status}"))
        if body is None or re.search("too many samples|maximum resolution|timed out", reason):
            raise TooLarge(f"The answer of {endpoint.name} to {text!r} is too large.")
        if status in (401, 403):
            raise Refused(f"Turned away by {endpoint.name}: {reason}. Check the token.")
        if status in (400, 422):
            kind = _Failed if status == 422 else Refused
            raise kind(f"The query {text!r} is refused by {endpoint.name}: {reason}.")
        if status == 429 or status >= 500:
            raise Unavailable(f"No answer from {endpoint.name}: {reason}.")
        try:
            for warning in content.get("warnings") or ():
                notes.note(f"Prometheus warns: {endpoint.scrubbed(warning)}.")
            return [self._read(series, times) for series in content["data"]["result"]]
        except (KeyError, TypeError, ValueError, AttributeError, IndexError):
            raise Refused(
                f"What comes from {endpoint.name} is no answer to a query: {reason}. Give the "
                "URL that /api/v1/query_range is under."
            ) from None

    def _read(self, series: dict[str, Any], times: Array) -> tuple[Labels, Array]:
        points = np.array(series.get("values", ()), float).reshape(-1, 2)
        at = np.round((points[:, 0] * 1e6 - times[0]) / self._step).astype(int)
        inside = (at >= 0) & (at < len(times)) & np.isfinite(points[:, 1])
        values = np.full(len(times), np.nan)
        values[at[inside]] = points[inside, 1]
        labels = series["metric"].items()
        return {as_unicode(name): as_unicode(value) for name, value in labels}, values


def _key(labels: Labels) -> tuple[tuple[str, str], ...]:
    return tuple(sorted(labels.items()))
