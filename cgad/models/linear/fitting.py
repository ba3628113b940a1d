"""Fitting the mechanisms: the clock, a plain fit, the search for terms, incidents, the noise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cgad.config.linear import LinearConfig
from cgad.core import progress
from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import Array, Runs, StateDict
from cgad.graph import Graph, parents_of
from cgad.models.base import Allowed
from cgad.models.linear.clock import CLOCKS, Clock
from cgad.models.linear.cycle import Cycle
from cgad.models.linear.incidents import Incident, find_incidents, rows_of
from cgad.models.linear.mechanisms import Mechanisms
from cgad.models.linear.noise import EXPECTED, LONGEST_MEAN, Noise, persistence
from cgad.models.linear.regression import Fit, Table, alone, reading_noise, regress
from cgad.models.linear.search import screening
from cgad.models.linear.search.proposals import on_the_circle
from cgad.models.linear.search.sample import Sample
from cgad.models.linear.search.selection import LEAST_GAIN, MOST_TERMS, Selection
from cgad.models.linear.terms import NO_VARIABLE, Term, Terms
from cgad.stats.regression import FOLDS, Variable, fold_of
from cgad.stats.sampling import thin
from cgad.stats.stacked import StackedRegressions
from cgad.stats.views import LEVEL, MECHANISM, PARENTS, PAST, VIEWS

SAMPLE, CLOCK_SAMPLE = 6000, 60_000
"""Bounds on the work: the rows on which terms are compared, and on which the clock's many bins
are first fitted and further parents are screened."""
MOSTLY = 0.8
"""The gaps of a signal that is read on fewer rows than this are part of its normal."""
MOST_SIGNALS = 1000
"""Among more, only the graph's links are searched for delays: screening grows with the square."""


class Fitter:
    """Holds one fit's working state. ``run`` leaves its results in the public attributes."""

    mechanisms: Mechanisms
    held: HeldOut
    """All rows, each scored by the fit that left its fold out. Incidents count as gaps."""

    def __init__(self, config: LinearConfig, data: Runs, graph: Graph, allowed: Allowed) -> None:
        self.graph = graph
        self.incidents: list[Incident] = []
        self._config, self._data, self._allowed = config, data, allowed
        self._width, self._noise = len(data.signals), reading_noise(data, config)
        self._targets = np.flatnonzero(data.signals.varying).tolist()
        self._observed = data.observed if config.incidents else data.observed & ~data.outliers()
        self._terms: list[Term] = []
        self._profiles: dict[int, list[Variable]] = {}
        self._inputs: dict[int, list[list[Variable]]] = {}
        """For each varying signal and view, the inputs that its regression may keep."""

    def run(self, rediscover: Callable[[Runs], Graph] | None) -> None:
        """``rediscover`` finds the graph again, since an incident makes links of its own."""
        config, data = self._config, self._data
        self._set_clock(Clock.of(data))
        if "clock" in config.terms and not self._find_profiles():
            self._set_clock(Clock(self._selection.clock.step, Cycle.find(data, LEAST_GAIN)))
            if self._selection.clock.cycles:
                self._find_profiles()
        self._fit_graph()
        if self._leave_out_incidents():
            if rediscover:
                self.graph = rediscover(data.select(~rows_of(self.incidents, len(data))))
            self._fit_graph()
        if {*config.terms} - {"noise"} and self._search():
            self._regress()
            if self._leave_out_incidents():
                self._regress()
        self._learn_noise()

    def _fit_graph(self) -> None:
        """Regress on the graph's links and the clock."""
        linked, signals = parents_of(self.graph), self._data.signals
        varying = signals.varying
        for target in self._targets:
            lags = {lag for at, lag in linked[target] if at == target and lag}
            own = [(target, lag) for lag in sorted(lags | {*range(1, self._config.own_lags + 1)})]
            parents = sorted(
                {each for each in linked[target] if each[0] != target and varying[each[0]]}
            )
            if turn := signals.period[target]:
                sample = self._sample(target, SAMPLE)
                own, parents = (
                    [
                        sample.add(on_the_circle(sample, x, turn)) if signals.period[x[0]] else x
                        for x in part
                    ]
                    for part in (own, parents)
                )
            self._inputs[target] = [own + parents, parents, own, []]
            self._offer(target, self._profiles.get(target, []), *range(len(VIEWS)))
        self._regress()

    def _set_clock(self, clock: Clock) -> None:
        data, width = self._data, self._width
        values = np.empty((len(data), width + CLOCKS), order="F")
        values[:, :width] = data.values
        for run in data.slices():
            values[run, width:] = clock.columns(*data.rows(run)[:3], {})
        observed = np.isfinite(values, order="F")
        observed[:, :width], values[:, width:] = self._observed, np.nan_to_num(values[:, width:])
        fits = 1 + fold_of(np.arange(len(data)), len(data))
        table = Table(
            values, observed, data.age(), self._noise, data.signals.of_kind("binary"), fits
        )
        # A delay or a filter leaves the start of each run unknown, and most must be left.
        longest = int(np.quantile(table.age, 0.5)) // 2
        self._selection = Selection(
            self._config,
            data.signals,
            table,
            clock,
            self._allowed,
            min(self._config.max_delay, longest),
            self._terms,
        )

    def _sample(self, target: int, most: int) -> Sample:
        table = self._selection.table
        return Sample(
            table, self._terms, target, thin(np.flatnonzero(table.observed[:, target]), most)
        )

    def _offer(self, target: int, added: list[Variable], *views: int) -> None:
        """Beside the own past, an input is also needed on the rows of that past."""
        for view in views:
            lags = range(1 + (min(self._config.own_lags, 2) if view in (MECHANISM, PAST) else 0))
            more = [(at, lag + back) for at, lag in added for back in lags]
            self._inputs[target][view] = list(dict.fromkeys(self._inputs[target][view] + more))

    def _find_profiles(self) -> bool:
        for target in self._targets if self._selection.clocks else ():
            self._profiles[target] = self._selection.profiles(self._sample(target, CLOCK_SAMPLE))
        return bool(self._terms)

    def _search(self) -> bool:
        """Add the terms that win, and say whether any did."""
        selection, width, found = self._selection, self._width, False
        selection.linked = Allowed.along(self.graph).pairs
        leads: list[list[Variable]] = [[] for _ in range(width)]
        if width <= MOST_SIGNALS:
            rows = slice(-CLOCK_SAMPLE, None)
            seen = selection.table.observed[rows, :width]
            left, white = (self.held.evidence.values[rows, view] * seen for view in (PARENTS, PAST))
            pairs = self._allowed.pairs & self._data.signals.varying[:, None]
            np.fill_diagonal(pairs, False)
            leads = screening.leads(
                self._data.values[rows] * seen, left, white, pairs, selection.max_delay
            )
        with progress.task("Seeking delays, curves and cycles", len(self._targets)) as advance:
            for target in self._targets:
                sample, views = self._sample(target, SAMPLE), self._inputs[target]
                linked = [each for each in views[PARENTS] if each[0] < width]
                starts = list(dict.fromkeys([*leads[target], *linked[: 4 * MOST_TERMS]]))
                added = selection.extend(sample, self._fits[PARENTS][target][0][1:], starts, True)
                self._offer(target, added, PARENTS, MECHANISM)
                kept = (
                    self._regression(sample, MECHANISM) if added else self._fits[MECHANISM][target]
                )
                more = selection.extend(sample, kept[0][1:], starts, False)
                self._offer(target, more, MECHANISM)
                found |= bool(added or more)
                advance(1)
        return found

    def _regression(self, sample: Sample, view: int) -> Fit:
        """``regress`` on a table of just the columns that it needs."""
        table, inputs = sample.table, self._inputs[sample.target][view]
        used = list(dict.fromkeys([sample.target, *(at for at, _ in inputs)]))
        values, observed = (
            np.array(part).T for part in zip(*map(sample.column, used), strict=True)
        )
        signal = np.minimum(used, self._width)
        noise, binary = np.append(table.noise, 1e-3)[signal], np.append(table.binary, True)[signal]
        local = Table(values, observed, table.age, noise, binary, table.fits)
        place = {at: slot for slot, at in enumerate(used)}
        variables, fits = regress(
            local, 0, [(place[at], lag) for at, lag in inputs], self._config.min_gain
        )
        return [(used[slot], lag) for slot, lag in variables], fits

    def _regress(self) -> None:
        """Fit every view, and score all rows out of fold."""
        data, self._fits = self._data, [[alone(at) for at in range(self._width)] for _ in VIEWS]
        for target in self._targets:
            sample = self._sample(target, 0)
            for view, fits in enumerate(self._fits):
                fits[target] = self._regression(sample, view)
        fits, terms = _without_unused(
            [fit for view in self._fits for fit in view], self._terms, self._width + CLOCKS
        )
        clock = self._selection.clock
        noise = Noise.even(len(fits))
        # Until it is measured, an unknown input is taken to last, or it would pass for an incident.
        noise.persistence[self._lasting(fits)] = LONGEST_MEAN
        self._by_fit = [
            Mechanisms(self._width, StackedRegressions.of(fits, fit), noise, terms, clock)
            for fit in range(1 + FOLDS)
        ]
        self.mechanisms = self._by_fit[0]
        self._score_out_of_fold(replace(data, observed=self._observed))

    def _lasting(self, fits: list[Fit]) -> Array:
        """The regressions whose unknown inputs may leave an error that training has not shown.

        The own past takes such an error out, and gaps that are usual are calibrated like noise.
        """
        usual = np.append(self._data.observed.mean(axis=0) < MOSTLY, False)
        gappy = [
            usual[np.minimum([at for at, _ in each[1:]], self._width).astype(int)].any()
            for each, _ in fits
        ]
        static = np.repeat([view in (PARENTS, LEVEL) for view in range(len(VIEWS))], self._width)
        return static & ~np.array(gappy) & bool(self._config.terms)

    def _score_out_of_fold(self, data: Runs, final: bool = False) -> None:
        shape = (len(data), len(VIEWS), self._width)
        values = self.held.evidence.values if hasattr(self, "held") else np.empty(shape, np.float32)
        fits, observed = self._selection.table.fits, data.observed.copy()
        noise, own = self.mechanisms.noise, slice(PARENTS * self._width, PAST * self._width)
        # A row that lacks what explains most of a signal says nothing of how steady it is.
        widest = np.where(noise.persistence > 1, 2 * noise.widths.max(axis=1), np.inf)[own]
        for state, block in data.blocks():
            edges = block.start + np.flatnonzero(np.diff(fits[block], prepend=-1, append=-1))
            for rows in map(slice, edges[:-1], edges[1:]):
                evidence = self._evidence(data, rows, int(fits[rows.start]), state)
                values[rows] = evidence.values
                if final and evidence.widening is not None:
                    observed[rows] &= evidence.widening <= widest
        enough = 2 * observed.sum(axis=0) >= data.observed.sum(axis=0)
        data = replace(data, observed=np.where(enough, observed, data.observed))
        carried = self.mechanisms.reading_noise(self._noise)
        self.held = HeldOut(data, Evidence(values), carried, screened=True)

    def _evidence(self, data: Runs, where: slice, fit: int, state: StateDict) -> Evidence:
        mechanisms, rows = self._by_fit[fit], data.rows(where)
        table, known = mechanisms.widen(rows, mechanisms.reach, state, fit)
        return mechanisms.evidence(rows, table, known, state)

    def _leave_out_incidents(self) -> bool:
        """Make gaps of them for what is fitted next, and say whether that changes anything."""
        if not self._config.incidents:
            return False
        floor = np.hypot(self._noise, self._data.signals.resolution)
        before, self.incidents = (
            self.incidents,
            find_incidents(self.held, self._config.incidents, floor),
        )
        kept = ~rows_of(self.incidents, len(self._data))
        self._selection.table.observed[:, : self._width] = self._observed & kept[:, None]
        return before != self.incidents

    def _learn_noise(self) -> None:
        data, table, noise = self._data, self._selection.table, self.mechanisms.noise
        sizes = self.mechanisms.regressions.sizes
        for target in self._targets if self._config.terms else ():
            sample = self._sample(target, SAMPLE)
            floor = np.hypot(self._noise[target], data.signals.resolution[target])
            for view in range(len(VIEWS)) if len(sample.rows) else ():
                at = view * self._width + target
                residuals = self.held.evidence.values[:, view, target]
                if noise.persistence[at] > 1:
                    noise.persistence[at] = persistence(residuals[table.observed[:, target]])
                if "noise" in self._config.terms:
                    own = residuals[sample.rows].astype(float)
                    drivers = [(EXPECTED, sample.y - own)] if sizes[at] > 1 else []
                    drivers += self._selection.likeliest_state(sample, np.abs(own))
                    noise.learn(at, own, floor, sample.folds, drivers)
        self._by_fit = [replace(each, noise=noise) for each in self._by_fit]
        if self._config.terms or self.incidents:
            observed = np.ascontiguousarray(table.observed[:, : self._width])
            self._score_out_of_fold(replace(data, observed=observed), final=True)


def _without_unused(fits: list[Fit], terms: list[Term], first: int) -> tuple[list[Fit], Terms]:
    """The terms that some regression kept or another term reads, renumbered from ``first``."""
    used = {at for variables, _ in fits for at, _ in variables}
    for at in reversed(range(len(terms))):
        if first + at in used:
            used |= {terms[at].source[0], terms[at].other[0]}
    place = {at: first + rank for rank, at in enumerate(sorted(at for at in used if at >= first))}

    def moved(variable: Variable) -> Variable:
        return (
            NO_VARIABLE if variable[0] < 0 else (place.get(variable[0], variable[0]), variable[1])
        )

    kept = [terms[at - first] for at in place]
    kept = [term._replace(source=moved(term.source), other=moved(term.other)) for term in kept]
    return [([*map(moved, variables)], fit) for variables, fit in fits], Terms.of(kept)
