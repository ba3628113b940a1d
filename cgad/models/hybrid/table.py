"""The linear model's table with its residuals as further columns: what the networks work on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cgad.core.evidence import HeldOut
from cgad.core.series import Array, Runs
from cgad.models.base import Job
from cgad.models.density.inputs import WINDOW, Inputs, noise_floor
from cgad.models.hybrid.candidates import Candidates, Member
from cgad.models.linear import LinearModel
from cgad.models.linear.clock import CLOCKS
from cgad.models.linear.mechanisms import Mechanisms
from cgad.models.linear.noise import Noise
from cgad.stats.sampling import thin
from cgad.stats.stacked import StackedRegressions
from cgad.stats.validation import BLOCKS

LEAST_ROWS = 20 * BLOCKS
"""Fewer rows than 20 to each block of the held-out test prove nothing about a network."""
_BLOCK = 500
"""Long recordings are thinned in blocks of this many rows."""


def unevened(
    mechanisms: Mechanisms, views: Array, targets: Array, table: Array, known: Array, rows: int
) -> tuple[Array, Array]:
    """Residuals in prepared units, and the widths by which the noise model divides them.

    Both are [rows, members], for the last ``rows`` of the table. They hold where every input is
    known, and no network is trusted elsewhere.
    """
    at = views * mechanisms.width + targets
    stack = StackedRegressions(*(part[at] for part in mechanisms.regressions))
    noise = Noise(*(part[at] for part in mechanisms.noise))
    residuals, _ = stack.residuals(table, known, rows)
    expected = np.ascontiguousarray(table[-rows:, targets] - residuals)
    complete = np.ones(residuals.shape), np.zeros(len(at))
    variances = noise.variances(table[-rows:], known[-rows:], expected, *complete)
    return residuals, np.sqrt(variances[0])


def with_terms(mechanisms: Mechanisms, flagged: Array) -> Array:
    """[rows, columns] from a [rows, signals] mask: a term is flagged if anything it reads is."""
    columns = np.zeros((len(flagged), mechanisms.columns), dtype=bool)
    columns[:, : mechanisms.width] = flagged
    for at, read in enumerate(mechanisms.terms.variables[..., 0], mechanisms.width + CLOCKS):
        columns[:, at] = columns[:, read[read >= 0]].any(axis=1)
    return columns


@dataclass(frozen=True)
class TrainingTable:
    """A bounded number of rows, without outliers and blurred by the reading noise.

    The linear weights rest on no digit below that noise. A network would, win by it, and then
    raise a lasting alarm on an export that is rounded differently.
    """

    data: Runs
    """The table's columns, and then a residual for each member, unknown in rows that only lead
    in to a block."""
    held_out: Array
    members: list[Member]
    widths: Array
    """[rows, members], as from ``unevened``."""
    floor: Array
    """[members], the deviation below which a residual says nothing."""

    @classmethod
    def out_of_fold(
        cls, linear: LinearModel, job: Job, held: HeldOut, members: list[Member], most: int
    ) -> Self:
        """With the residuals of ``held``, in which incidents are gaps."""
        data, keep = _blurred(linear, held.data, job), _thinned(job.held_out, most)
        # Each block is led in by the rows that its windows reach back to.
        following = np.where(keep, np.arange(len(keep)), np.inf)
        distance = np.minimum.accumulate(following[::-1])[::-1] - np.arange(len(keep))
        wanted = distance <= linear.history + WINDOW
        self = cls._of(linear, data, job.held_out, members, wanted)
        views, targets = np.array(members).T
        evened = held.evidence.values[np.flatnonzero(wanted)[:, None], views, targets]
        self.data.values[:, -len(members) :] = np.nan_to_num(evened) * self.widths
        self.data.observed[:, -len(members) :] &= keep[wanted, None] & np.isfinite(evened)
        noise = 0.0 if held.noise is None else held.noise[views, targets]
        return replace(self, floor=np.hypot(self.floor, noise))

    @classmethod
    def in_sample(cls, linear: LinearModel, job: Job, members: list[Member], most: int) -> Self:
        """With the final fit's residuals of the blurred rows, on which format 1 was trained."""
        keep = _thinned(job.held_out, most)
        data, held_out = _blurred(linear, job.data, job, keep), job.held_out[keep]
        self = cls._of(linear, data, held_out, members, np.ones(len(data), dtype=bool))
        bounds = np.union1d(data.bounds, [rows.start for rows in data.stretches(held_out)])
        return replace(self, data=replace(self.data, bounds=bounds))

    @classmethod
    def _of(
        cls, linear: LinearModel, data: Runs, held_out: Array, members: list[Member], wanted: Array
    ) -> Self:
        mechanisms, (views, targets), pieces = linear.mechanisms, np.array(members).T, []
        for state, rows in data.blocks():
            table, known = mechanisms.widen(data.rows(rows), linear.history, state)
            if (own := wanted[rows]).any():
                residuals, widths = unevened(mechanisms, views, targets, table, known, len(own))
                table, known = table[-len(own) :], known[-len(own) :]
                columns = np.hstack([table, residuals]), np.hstack([known, known[:, targets]])
                pieces.append([part[own] for part in (*columns, widths)])
        # Column by column in memory, which is how each member's cells are gathered.
        values, observed, widths = (
            np.asfortranarray(np.concatenate(part)) for part in zip(*pieces, strict=True)
        )
        bounds = np.cumsum([0, *(rows.stop - rows.start for rows in data.stretches(wanted))])
        runs, floor = Runs(values, observed, bounds, data.signals), noise_floor(data.signals)
        return cls(runs, held_out[wanted], members, widths, floor[targets])

    def places(self, members: Candidates | list[Member]) -> Array:
        """Where these lie among ``members``."""
        place = {member: at for at, member in enumerate(self.members)}
        return np.array([place[member] for member in members])

    def inputs(self, candidates: Candidates) -> Inputs:
        first = self.data.values.shape[1] - len(self.members)
        return Inputs.of((first + self.places(candidates)).tolist(), list(candidates.values()))


def _blurred(linear: LinearModel, data: Runs, job: Job, keep: Array | None = None) -> Runs:
    data = replace(data, observed=data.observed & ~data.outliers())
    data = data if keep is None else data.select(keep)
    noise = data.signals.reading_noise(linear.config.tolerance) * data.signals.of_kind("continuous")
    return replace(data, values=np.random.default_rng(job.config.seed).normal(data.values, noise))


def _thinned(held_out: Array, most: int) -> Array:
    """A mask of at most about ``most`` rows, with the same share of them held out."""
    keep = np.full(len(held_out), len(held_out) <= most)
    for part in (held_out, ~held_out):
        rows = np.flatnonzero(part)
        block = np.arange(len(rows)) // _BLOCK
        count = max(1, round(most * part.mean() / _BLOCK))
        keep[rows[np.isin(block, thin(np.unique(block), count))]] = True
    return keep
