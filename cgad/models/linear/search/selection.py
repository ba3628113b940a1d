"""Forward selection of each signal's inputs: a term is added only if it wins on held-out rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from heapq import nlargest

import numpy as np

from cgad.config.linear import LinearConfig
from cgad.core.series import Array, Signals
from cgad.models.base import Allowed
from cgad.models.linear.clock import Clock
from cgad.models.linear.regression import Table
from cgad.models.linear.search import proposals
from cgad.models.linear.search.proposals import Projection
from cgad.models.linear.search.sample import Column, Input, Sample
from cgad.models.linear.terms import FILTER, Term
from cgad.stats.regression import Variable

LEAST_GAIN = 0.1
"""A term must remove about this share of the held-out squared error. Less would narrow the normal
band by under 5%, for one more thing that can go wrong."""
MOST_TERMS = 4
"""A bound on the work: the terms added to one view of one signal."""
SIBLING = 0.5**0.5
"""The correlation at which two signals share half their variance, and may be mistaken."""
GROUPS = 16
"""A signal with at most this many values is a state. Others are screened in as many bins."""


@dataclass
class Selection:
    """What the searches of all signals share. ``terms`` grows as they go."""

    config: LinearConfig
    signals: Signals
    table: Table
    clock: Clock
    allowed: Allowed
    max_delay: int
    terms: list[Term] = field(default_factory=list)

    def __post_init__(self) -> None:
        width, values = len(self.signals), self.table.values
        columns = np.where(self.table.observed[:, width:], values[:, width:], np.nan)
        self.clocks = self.clock.shown(columns) if "clock" in self.config.terms else []
        self._levels = {
            at: levels
            for at in np.flatnonzero(self.signals.varying).tolist()
            if len(levels := np.unique(values[:: 1 + len(values) // 20_000, at])) <= GROUPS
        }
        self.states = list(self._levels)
        self.linked = np.zeros((width, width), dtype=bool)
        """[source, target], the pairs of the graph, once it is final."""

    def profiles(self, sample: Sample) -> list[Variable]:
        """The terms of the clock that explain a signal by themselves."""
        return self._forward(sample, [], lambda inputs: self._profiles(sample, inputs))

    def extend(
        self, sample: Sample, inputs: list[Variable], leads: list[Variable], static: bool
    ) -> list[Variable]:
        """The inputs to add. ``leads`` are the lagged signals to start from.

        A ``static`` view lacks the signal's own past, and only it looks for slow responses.
        """

        def propose(present: list[Variable]) -> Iterator[list[Input]]:
            left = Projection(sample, [sample[each] for each in present])
            yield from self._responses(sample, present, left, leads, static)
            yield from self._curves(sample, present, left, leads)
            yield from self._gains(sample, present, left)
            yield from self._profiles(sample, present, left) if static else ()

        added = self._forward(sample, inputs, propose)
        for at in range(len(added)) if static else ():
            added[at] = self._exchanged(sample, inputs + added[:at] + added[at + 1 :], added[at])
        return added

    def likeliest_state(self, sample: Sample, sizes: Array) -> list[tuple[int, Array]]:
        """The other signal with few values by which ``sizes`` differ most, and its values."""

        def between(at: int) -> float:
            groups = self._groups(sample, (at, 0))
            sums = np.bincount(groups, sizes - sizes.mean())
            return round(float((sums**2 / (np.bincount(groups) + 1)).sum()), 7)

        others = sorted(set(self.states) - {sample.target}, key=between, reverse=True)
        return [(at, sample[at, 0].values) for at in others[:1]]

    def _forward(
        self,
        sample: Sample,
        inputs: list[Variable],
        propose: Callable[[list[Variable]], Iterator[list[Input]]],
    ) -> list[Variable]:
        added: list[Variable] = []
        for _ in range(MOST_TERMS):
            columns = [sample[each] for each in inputs + added]
            before, most = sample.residuals(columns), LEAST_GAIN
            best: list[Input] = []
            if not np.nansum(before**2) > len(before) * self.table.noise[sample.target] ** 2 / 4:
                break
            for proposal in propose(inputs + added):
                after = sample.residuals(columns + [sample[each] for each in proposal])
                # A longer period has to do clearly better than the shorter ones before it.
                if (gain := sample.gain(before, after)) > most + 0.01 * bool(best):
                    best, most = proposal, gain
            if not best:
                break
            added += [sample.add(each) if isinstance(each, Term) else each for each in best]
        return added

    def _exchanged(self, sample: Sample, others: list[Variable], added: Variable) -> Variable:
        """A slow response, or one to a neighbour of its source if that wins beside ``others``.

        A filter averages away what tells a cause from its sibling, so the screening may have
        offered only the sibling, whose faults would then linger in a signal that it does not drive.
        """
        if (place := added[0] - self.table.values.shape[1]) < 0:
            return added
        term, *later = self.terms[place:]
        if term.kind != FILTER or any(added in (each.source, each.other) for each in later):
            return added
        (source, lag), joined = term.source, self.linked | self.linked.T
        near = joined[source] | joined[joined[source]].any(axis=0)
        near[[source, sample.target]] = False
        own = sample[source, 0].values
        alike = {
            at: round(abs(float(np.mean(sample[at, 0].values * own))), 7)
            for at in np.flatnonzero(near & self.allowed.pairs[:, sample.target]).tolist()
        }
        leads = [(at, lag) for at in nlargest(MOST_TERMS, alike, alike.__getitem__)]
        leads = [lead for lead in leads if alike[lead[0]] > SIBLING]
        if not leads:
            return added
        columns = [sample[each] for each in others]
        for (rival,) in self._responses(sample, others, Projection(sample, columns), leads, True):
            before, after = (sample.residuals([*columns, sample[each]]) for each in (added, rival))
            if isinstance(rival, Term) and sample.gain(before, after) > 0:
                return sample.add(rival)
        return added

    def _profiles(
        self, sample: Sample, inputs: list[Variable], left: Projection | None = None
    ) -> Iterator[list[Input]]:
        left = left or Projection(sample, [sample[each] for each in inputs])
        for at in self.clocks:
            driver, bins = (len(self.signals) + at, 0), int(self.clock.bins[at])
            groups = sample[driver].values.astype(int)
            # Means by bin explain bins / rows by chance; coarser ones show a smooth profile.
            shares = [
                left.explained_in_groups(groups * count // bins) - 2 * count / len(groups)
                for count in (bins, -(-bins // 16))
            ]
            if max(shares) > LEAST_GAIN / 2 and (
                term := proposals.table(sample, inputs, driver, bins=bins)
            ):
                yield [term]

    def _responses(
        self,
        sample: Sample,
        inputs: list[Variable],
        left: Projection,
        leads: list[Variable],
        static: bool,
    ) -> Iterator[list[Input]]:
        slow, delayed = static and "filters" in self.config.terms, "delays" in self.config.terms
        leads = [(source, lag if delayed else 0) for source, lag in leads if slow or delayed]
        for _ in range(2):  # The best may be an effect of the target, with a cause next to it.
            found = proposals.response(
                sample, left, leads, self.max_delay, slow, delayed, LEAST_GAIN / 2
            )
            if not found or found[1] < LEAST_GAIN / 2:
                return
            source, lag = found[0].source if isinstance(found[0], Term) else found[0]
            # Straight links within a row are left to discovery, which can weigh their direction.
            lagged = isinstance(found[0], Term) or lag > 0
            free = lagged and self.allowed(source, sample.target, lag)
            if free and self._leads(sample, inputs, found[0]):
                yield [found[0]]
                return
            leads = [lead for lead in leads if lead[0] != source]

    def _leads(self, sample: Sample, inputs: list[Variable], candidate: Input) -> bool:
        """Granger's test: whether an input still helps beside the target's own past.

        A slow response also explains its cause, and two drifting signals explain each other,
        but neither says anything that the target's past does not.
        """
        own = proposals.first_order(sample, sample.target, 8, 1.0)._replace(
            source=(sample.target, 1)
        )
        past: list[Input] = [own, (sample.target, 1), (sample.target, 2)]
        columns = [column for each in past if (column := sample[each]).known.mean() > 0.5]
        added = [sample[candidate]]
        if isinstance(candidate, Term) and candidate.kind == FILTER:
            # Only its past counts, since within the row an effect tells of its cause too.
            filtered, first = sample.derive(candidate), int(candidate.source[1] == 0)
            added = [sample.lag(filtered, first + back) for back in (0, 1)]
            inputs = [each for each in inputs if each[0] != candidate.source[0]]
        columns += [sample[each] for each in inputs]
        return sample.gain(sample.residuals(columns), sample.residuals(columns + added)) > 0

    def _curves(
        self, sample: Sample, inputs: list[Variable], left: Projection, leads: list[Variable]
    ) -> Iterator[list[Input]]:
        drivers = [
            each
            for each in dict.fromkeys([*inputs, *leads])
            if "curves" in self.config.terms and self._is_parent(sample, each)
        ]
        shares = [left.explained_in_groups(self._groups(sample, each)) for each in drivers]
        if shares and max(shares) > LEAST_GAIN / 2:
            driver = drivers[int(np.argmax(shares))]
            plain: list[Variable] = [driver] * (driver not in inputs)
            term = proposals.table(sample, inputs + plain, driver)
            if term and (not plain or self._leads(sample, inputs + plain, term)):
                yield [*plain, term]

    def _gains(
        self, sample: Sample, inputs: list[Variable], left: Projection
    ) -> Iterator[list[Input]]:
        """A slope that depends on a state, or on another input."""
        factors = [each for each in inputs if self._is_parent(sample, each)][-MOST_TERMS:]
        states = [(at, 0) for at in self.states if self._is_parent(sample, (at, 0))]
        best, most = None, LEAST_GAIN / 2
        for driver in dict.fromkeys(states + factors) if "gains" in self.config.terms else ():
            for factor in (each for each in factors if each != driver):
                groups = self._groups(sample, driver)
                if (share := left.explained_in_groups(groups, sample[factor].values)) > most:
                    best, most = (driver, factor), share
        if best:
            plain: list[Variable] = [best[0]] * (best[0] not in inputs)
            if term := proposals.table(sample, inputs + plain, *best):
                yield [*plain, term]

    def _is_parent(self, sample: Sample, variable: Variable) -> bool:
        """Whether it is another signal or its slow response, and so may be bent or scaled."""
        at, lag = variable
        if at < len(self.signals):
            effect = self.linked[sample.target, at] and not self.linked[at, sample.target]
            return self.allowed(at, sample.target, lag) and not (effect and lag == 0)
        return self.terms[at - self.table.values.shape[1]].kind == FILTER

    def _groups(self, sample: Sample, variable: Variable) -> Array:
        """[rows], the number of each row's state, or of its bin."""
        if variable not in sample.groups:
            sample.groups[variable] = self._binned(sample[variable], variable)
        return sample.groups[variable]

    def _binned(self, column: Column, variable: Variable) -> Array:
        if (levels := self._levels.get(variable[0])) is not None:
            return np.searchsorted((levels[1:] + levels[:-1]) / 2, column.values)
        low, high = column.values.min(), column.values.max()
        return ((column.values - low) * ((GROUPS - 1e-3) / (high - low + 1e-12))).astype(int)
