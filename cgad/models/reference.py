"""The normal linear regression of each signal on its parents, for models that watch it change."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import ClassVar, Self

import numpy as np

from cgad.core import progress
from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import Array, Runs, StateDict
from cgad.errors import DataError
from cgad.graph import Graph, Link, parents_of
from cgad.models.base import LARGEST, Job, Model, replay
from cgad.stats.regression import FOLDS, Regression, lagged
from cgad.stats.scale import LEAST_SCALE

_RIDGE = 1e-4
"""A reading error of 1% of a deviation, so that copies among the parents can be solved for."""
_FOLD_ROWS = 4000
"""The most rows of each fold that are scored for calibration."""


@dataclass(frozen=True)
class Reference:
    """Least squares along given links. Arrays are [signals] or [signals, slots].

    A signal's parents fill its first ``size`` slots, and the rest hold zeros.
    """

    size: Array
    source: Array
    lag: Array
    coefficient: Array
    centre: Array
    """The mean of each parent."""
    covariance: Array
    """[signals, slots, slots], of the parents, with a small ridge."""
    mean: Array
    noise: Array
    """The residuals' deviation, with ``floor`` added in quadrature."""
    floor: Array
    rows: Array
    """How many rows each regression rests on."""

    @classmethod
    def fit(cls, data: Runs, rows: Array, links: Sequence[Link]) -> Self:
        """Regress on the masked rows, leaving out a signal's own gaps."""
        parents = parents_of(Graph(data.signals.names, links))
        size = np.array([len(own) for own in parents])
        width, slots = len(size), int(size.max())
        source, lag = np.zeros((2, width, slots), dtype=np.int64)
        coefficient, centre = np.zeros((2, width, slots))
        covariance = np.zeros((width, slots, slots))
        mean, variance, counts = np.zeros((3, width))
        age = data.age()
        for signal, own in enumerate(parents):
            used = (signal, slice(len(own)))
            source[used], lag[used] = np.reshape(own, (-1, 2)).T
            covariance[signal] = _RIDGE * np.eye(slots)
            at = np.flatnonzero(rows & data.observed[:, signal] & (age >= lag[used].max(initial=0)))
            if not len(at):
                variance[signal] = 1
                continue
            sample = lagged(data.values, [(signal, 0), *own], at)
            fit = Regression.fit(sample, _RIDGE)
            mean[signal], centre[used], counts[signal] = fit.mean[0], fit.mean[1:], len(at)
            covariance[signal, : len(own), : len(own)] = fit.covariance[1:, 1:]
            coefficient[used], residual = fit.coefficients, fit.residuals(sample)
            variance[signal] = residual @ residual / max(len(at) - len(own) - 1, 1)
        steps = np.where(data.signals.of_kind("continuous"), data.signals.resolution, 0)
        floor = np.maximum(LEAST_SCALE, np.minimum(steps, 1) / np.sqrt(12))
        noise = np.sqrt(variance + floor**2)
        return cls(size, source, lag, coefficient, centre, covariance, mean, noise, floor, counts)

    @property
    def filled(self) -> Array:
        """[signals, slots], True where a slot holds a parent."""
        return np.arange(self.source.shape[1]) < self.size[:, None]


def by_target(links: Sequence[Link], names: Sequence[str]) -> list[Link]:
    """The links in the order of a reference's filled slots."""
    position = {name: at for at, name in enumerate(names)}
    return sorted(links, key=lambda link: position[link.target])


def normal_quantile(changes: Array, level: float) -> Array:
    """A quantile of each column of [rows, columns], ignoring NaN; 0 for a column without values."""
    return np.nanquantile(np.where(np.isnan(changes).all(axis=0), 0, changes), level, axis=0)


class ReferenceModel(Model):
    """A model that measures how far recent rows have moved from a ``Reference``.

    Its thresholds come from folds of the training rows, each measured against a reference that
    was fitted without it. The final reference then takes all rows.
    """

    signed: ClassVar[bool] = False
    block: ClassVar[int] = 1024

    reference: Reference
    limits: dict[str, Array]

    @abstractmethod
    def parents(self) -> Sequence[Link]:
        """The links of the reference, ordered ``by_target``."""

    @abstractmethod
    def measure(self, values: Array, observed: Array, first: int, state: StateDict) -> Evidence:
        """The raw changes at rows ``first``.. ; those before are the run's last ``history`` rows.

        ``state["age"]`` counts the rows of the run before row ``first``.
        """

    @abstractmethod
    def calibrate(self, normal: Evidence, job: Job) -> dict[str, Array]:
        """The thresholds, given the raw changes on normal rows."""

    @abstractmethod
    def relative(self, raw: Evidence) -> Evidence:
        """Set raw changes against ``limits``."""

    def adopt(self, reference: Reference) -> None:
        """Measure against this reference from now on."""
        self.reference = reference

    def fit(self, job: Job) -> None:
        data = job.data
        scored, pieces = np.zeros(len(data), dtype=bool), []
        with progress.task("Measuring normal changes", FOLDS) as advance:
            for fold in np.array_split(np.arange(len(data)), min(FOLDS, len(data))):
                mask = np.zeros(len(data), dtype=bool)
                mask[fold] = True
                self.adopt(Reference.fit(data, ~mask, self.parents()))
                mask[fold[:-_FOLD_ROWS]] = False
                scored |= mask
                pieces.append(
                    replay(
                        lambda rows, state: self.changes(*rows[:2], state), data, mask, self.history
                    )
                )
                advance(1)
        normal = Evidence.join(pieces)
        if np.isnan(normal.values).all():
            raise DataError(
                f"No training run is long enough for a model that looks {self.history} rows back. "
                "Give longer runs, or shorten the lags or the model's windows."
            )
        self.adopt(Reference.fit(data, np.ones(len(data), dtype=bool), self.parents()))
        self.limits = self.calibrate(normal, job)
        self._held_out = HeldOut(data.select(scored), self.relative(normal))

    def held_out(self, job: Job) -> HeldOut:
        """The out-of-fold evidence of ``fit``, handed over once so that it is not kept alive."""
        return self.__dict__.pop("_held_out", None) or super().held_out(job)

    def changes(self, values: Array, observed: Array, state: StateDict) -> Evidence:
        """``measure`` for the next rows of a run."""
        if not state:
            state.update(values=values[:0], observed=observed[:0], age=0)
        pieces = []
        for at in range(0, len(values), self.block):
            rows = slice(at, at + self.block)
            first = len(state["values"])
            both = np.concatenate([state["values"], np.clip(values[rows], -LARGEST, LARGEST)])
            both, seen = np.ascontiguousarray(both), np.vstack([state["observed"], observed[rows]])
            pieces.append(self.measure(both, np.ascontiguousarray(seen), first, state))
            kept = slice(max(len(both) - self.history, 0), None)
            state.update(values=both[kept].copy(), observed=seen[kept].copy())
            state["age"] += len(both) - first
        return pieces[0] if len(pieces) == 1 else Evidence.join(pieces)

    def step(self, values: Array, observed: Array, state: StateDict) -> Evidence:
        return self.relative(self.changes(values, observed, state))

    def state_dict(self) -> StateDict:
        return {"reference": asdict(self.reference), "limits": self.limits}

    def load(self, stored: StateDict) -> None:
        self.adopt(Reference(**stored["reference"]))
        self.limits = stored["limits"]
