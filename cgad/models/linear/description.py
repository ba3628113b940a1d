"""What the mechanisms have learnt, as links and in the user's words."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cgad.core import notes
from cgad.core.series import Runs, Signals
from cgad.graph import Graph, Link, with_links
from cgad.models.linear.clock import CLOCKS, CYCLE
from cgad.models.linear.cycle import MOST_CYCLES
from cgad.models.linear.incidents import Incident
from cgad.models.linear.mechanisms import Mechanisms
from cgad.models.linear.noise import EXPECTED
from cgad.models.linear.terms import ANGLE, FILTER, TABLE
from cgad.stats.regression import Variable
from cgad.stats.views import LEVEL, MECHANISM, PARENTS

_CLOCK_WORDS = (
    ("the time of the hour", "an hourly cycle"),
    ("the time of day", "a daily cycle"),
    ("the time of the week", "a weekly cycle, with weekends unlike weekdays"),
    ("the time of the week", "a weekly cycle"),
    *[("its cycle", "a cycle of {}")] * MOST_CYCLES,
)
NEAR = 2
"""Links of a pair this few rows apart are one link, as the own past shifts its inputs by that."""
MOST_LINES = 12


class Reading(NamedTuple):
    """How one input of a regression reads a signal, or a column of the clock."""

    column: int
    lag: int
    weight: float
    time_constant: float = 0.0
    bent: bool = False
    scaled_by: int = -1


def readings(mechanisms: Mechanisms, view: int, target: int) -> Iterator[Reading]:
    """Each input, followed back through its terms."""
    stack, terms = mechanisms.regressions, mechanisms.terms
    at, first = view * mechanisms.width + target, mechanisms.width + CLOCKS

    def traced(reading: Reading) -> Reading:
        if (term := reading.column - first) < 0:
            return reading
        (source, lag), (other, other_lag) = terms.variables[term].tolist()
        if terms.kinds[term] == FILTER:
            reading = reading._replace(time_constant=1 / terms.settings[term, 0])
        elif terms.kinds[term] == TABLE and other < 0:
            reading = reading._replace(bent=True)
        elif terms.kinds[term] != ANGLE:
            reading = reading._replace(scaled_by=traced(Reading(source, 0, 0.0)).column)
            source, lag = other, other_lag
        return traced(reading._replace(column=source, lag=reading.lag + lag))

    for slot in range(1, stack.sizes[at]):
        weight = -stack.precision[at, 0, slot] / stack.precision[at, 0, 0]
        column, lag = stack.variables[at, slot].tolist()
        yield traced(Reading(column, lag, weight))


def slopes(mechanisms: Mechanisms, view: int, target: int) -> dict[Variable, float]:
    """The summed weight of each lagged signal that a regression reads."""
    found: dict[Variable, float] = defaultdict(float)
    for each in readings(mechanisms, view, target):
        if each.column < mechanisms.width:
            found[each[:2]] += 0.0 if each.bent or each.scaled_by >= 0 else each.weight
    return found


def sources(mechanisms: Mechanisms, signals: Signals, view: int, target: int) -> list[str]:
    """The names of the signals and the clocks that a regression reads."""
    words = [*signals.names, *(name for name, _ in _CLOCK_WORDS)]
    found = (at for each in readings(mechanisms, view, target) for at in (each[0], each.scaled_by))
    return list(dict.fromkeys(words[at] for at in found if at >= 0))


def with_found_links(graph: Graph, mechanisms: Mechanisms) -> Graph:
    """The graph with the parents and dead times that the search for terms has found.

    A dead time takes the place of the shorter lags that stood in for it.
    """
    names, added, dropped = graph.signals, [], set()
    known = defaultdict(list)
    for link in graph.links:
        known[link[:2]].append(link.lag)
    predictors = {link[:3] for link in graph.predictors}
    for target, name in enumerate(names):
        used: dict[int, list[int]] = defaultdict(list)
        for each in _of_parents(mechanisms, target):
            pair = names[each.column], name
            used[each.column].append(each.lag)
            shaped = each.time_constant or each.bent or each.scaled_by >= 0
            near = [(*pair, each.lag - back) for back in range(NEAR + 1)]
            if not shaped and predictors.intersection(near):
                continue
            if all(abs(each.lag - lag) > NEAR for lag in known[pair]):
                known[pair].append(each.lag)
                added.append(Link(*pair, each.lag, float(np.clip(each.weight, -1, 1))))
        for source, lags in used.items():
            if min(lags) > graph.max_lag + NEAR:
                dropped |= {(names[source], name, lag) for lag in range(graph.max_lag + 1)}
    kept = [link for link in graph.links if link[:3] not in dropped]
    return with_links(Graph(names, kept, graph.predictors), added) if added else graph


def _of_parents(mechanisms: Mechanisms, target: int) -> list[Reading]:
    """What a signal reads of others, first in the parents' view, whose lags are the truer."""
    found = [each for view in (PARENTS, MECHANISM) for each in readings(mechanisms, view, target)]
    return [each for each in found if target != each.column < mechanisms.width]


def sentences(mechanisms: Mechanisms, signals: Signals) -> list[str]:
    """A line for each thing learnt beyond plain short links, up to ``MOST_LINES``."""
    step, names, lines = mechanisms.clock.step, signals.names, []

    def duration(rows: float) -> str:
        for unit, size in (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1)):
            if rows * step >= 2 * size or (step and unit == "s"):
                return f"{rows * step / size:.3g} {unit}"
        return f"{rows:,.0f} rows"

    cycles = defaultdict(list)
    for target, name in enumerate(names):
        told: dict[int, list[Reading]] = defaultdict(list)
        for each in _of_parents(mechanisms, target):
            told[each.column].append(each)
        for source, own in told.items():
            main = max(own, key=lambda each: (bool(each.time_constant), abs(each.weight)))
            scaled = next((each.scaled_by for each in own if each.scaled_by >= 0), None)
            curved = any(each.bent for each in own) and signals.kinds[source] == "continuous"
            remarks = [f"{duration(main.lag)} later"] * (main.lag > 2 * NEAR)
            if main.time_constant:
                remarks.append(f"slowly (time constant {duration(main.time_constant)})")
            remarks += ["along a curve"] * curved
            if scaled is not None:
                remarks.append(f"with a gain that depends on {names[scaled]}")
            lines += [f"{name} follows {names[source]} {', '.join(remarks)}."] * bool(remarks)
        views = (PARENTS, LEVEL)[: mechanisms.views - 2]
        clocks = {each.column for view in views for each in readings(mechanisms, view, target)}
        if (clock := max(clocks, default=0) - mechanisms.width) >= 0:
            cycles[clock].append(name)
        driver = mechanisms.noise.drivers[PARENTS * mechanisms.width + target]
        if driver >= EXPECTED:
            cycles[-1 if driver == EXPECTED else -2 - driver].append(name)
    head = []
    for clock, having in sorted(cycles.items(), reverse=True):
        period = duration(mechanisms.clock.cycles[clock - CYCLE].period) if clock >= CYCLE else ""
        what = "its level" if clock == -1 else names[-2 - clock] if clock < 0 else ""
        what = f"a noise that depends on {what}" if what else _CLOCK_WORDS[clock][1].format(period)
        many = len(having) > 1
        head.append(
            f"{notes.listing(having)} each have {what}." if many else f"{having[0]} has {what}."
        )
    more = len(lines) - MOST_LINES
    return (
        head + lines[:MOST_LINES] + [f"{more} more links are delayed, slow or curved."] * (more > 0)
    )


def incidents(found: list[Incident], data: Runs) -> list[str]:
    """A line on the incidents that were left out, and one for each with its times."""
    if not found:
        return []
    rows = sum(end - start for start, end, _ in found)
    lines = [
        f"Left out of training as incidents: {rows:,} rows ({rows / len(data):.1%}). List any that "
        "were normal in data.periods."
    ]
    for start, end, signal in found[: 4 * MOST_LINES]:
        first, last = data.label(start), data.label(end - 1)
        lines.append(f"  {first} to {last}, seen in {data.signals.names[signal]}")
    more = len(found) - 4 * MOST_LINES
    return lines + [f"  and {more} more"] * (more > 0)
