"""Links by transfer entropy: what a source's past adds to the target's own past.

    TE(j -> i, lag) = I(x_i[t]; x_j[t - lag] | x_i[t - 1]), averaged over chunks of rows.

References:
    F. G. Febrinanto, K. Moore, C. Thapa, M. Liu, V. Saikrishna, J. Ma and F. Xia, "Entropy causal
    graphs for multivariate time series anomaly detection", arXiv:2312.09478, 2023 (CGAD).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
from joblib import Parallel, delayed
from scipy.special import stdtrit

from cgad.config.discovery import TransferEntropyConfig
from cgad.core import notes
from cgad.core.series import Array
from cgad.discovery.bootstrap import BLOCKS, block_counts
from cgad.discovery.problem import Edge, Problem
from cgad.discovery.time_estimate import estimating_time
from cgad.discovery.transfer_entropy.kraskov import local_information
from cgad.errors import ConfigError, DataError

Estimator = Callable[[Array, Array, Array, int], Array]

PAPER_NATS = 0.1
"""The reference's threshold."""
SHIFTS = 20
"""The time-shifted copies of each source from which the significance test learns its null."""
_BIAS_SHIFTS = 4
"""Enough where they only give the estimator's bias, and its spread comes from blocks of rows."""
_ALPHA = 0.01
"""The chance that the automatic threshold gives a source to a signal that has none."""
_EASED_ALPHA = 0.05
"""For each link by itself, where nothing passes ``_ALPHA``."""
_JITTER = 1e-4
"""In standard deviations: enough to part ties in single precision, too little to hide a link."""
_SOURCES_AT_ONCE = 64


class Estimates(NamedTuple):
    """In nats. It is 0 for a link that is not allowed, and in a chunk where a signal is still."""

    blocks: Array
    """[blocks, source, target, lag], for each block of rows. Their mean is the estimate."""
    shifted: Array
    """[shifts, source, target, lag], over all rows, with the source shifted in time."""


def search(problem: Problem, settings: TransferEntropyConfig) -> list[Edge]:
    """The links between different signals, with weights scaled so that the largest is 1.

    A link's confidence is the share of block resamples in which it passes its threshold.
    """
    blocks, null = transfer_entropy(problem, settings, 0 if settings.alpha is None else SHIFTS)
    found = blocks.mean(axis=0)
    if settings.alpha is not None:
        # The bound on one more draw from the normal distribution that the shifts came from.
        margin = -stdtrit(SHIFTS - 1, settings.alpha) * np.sqrt(1 + 1 / SHIFTS)
        threshold = (null.mean(axis=0) + margin * null.std(axis=0, ddof=1)).clip(0)
        kept = found > threshold
    elif settings.threshold == "auto":
        threshold, kept = _automatic(problem, settings, blocks)
    else:
        threshold = np.full(found.shape, settings.threshold)
        kept = found > threshold
    if settings.alpha is None and problem.width > 1 and not kept.any():
        notes.note(
            f"No transfer entropy passes discovery.threshold = {settings.threshold} (the largest "
            f"is {found.max():.3f} nats), so no link was found. Give a lower threshold, or set "
            "discovery.alpha to test each link for significance instead."
        )
    resampled = block_counts(len(blocks), problem.seed)[1:] @ blocks[:, kept] / len(blocks)
    confidence = (resampled > threshold[kept]).mean(axis=0).tolist()
    weights = (found[kept] / found[kept].max(initial=0)).tolist()
    fields = zip(np.argwhere(kept).tolist(), weights, confidence, strict=True)
    return [Edge(i, j, lag, weight, True, sure) for (i, j, lag), weight, sure in fields]


def _automatic(
    problem: Problem, settings: TransferEntropyConfig, blocks: Array
) -> tuple[Array, Array]:
    """The threshold of each link, and a mask of the links kept.

    Those over the paper's threshold are kept. A signal that has none keeps the sources within
    half of its strongest that beat their time-shifted copies, by a t test over the blocks with
    Bonferroni's correction for the number of its candidates. If that leaves the graph empty,
    the test is eased, at most to the one best link if that is a standard error above its copies.
    Such links have a confidence of about a half or less.
    """
    found, tests = blocks.mean(axis=0), max((problem.width - 1) * problem.max_lag, 1)
    error = blocks.std(axis=0, ddof=1) * np.sqrt((1 + 1 / _BIAS_SHIFTS) / len(blocks))
    strict = -stdtrit(len(blocks) - 1, _ALPHA / tests) * error
    strongest, bias = found.max(axis=(0, 2), keepdims=True), 0
    weak = (strongest <= PAPER_NATS) & (found >= strongest / 2) & (found > error)
    if weak.any():
        shifted = transfer_entropy(replace(problem, allowed=weak), settings, _BIAS_SHIFTS).shifted
        bias = shifted.mean(axis=0).clip(0)
    threshold = (bias + strict).clip(max=PAPER_NATS)
    kept = (found > PAPER_NATS) | (weak & (found > threshold))
    t = np.divide(found - bias, error, out=np.zeros(found.shape), where=weak & (error > 0))
    if not kept.any() and t.max() > 1:
        kept = t >= min(-stdtrit(len(blocks) - 1, _EASED_ALPHA), t.max())
        notes.note(
            "No transfer entropy stands clear of chance, so the graph holds the likeliest links, "
            "with a low confidence. More normal rows would tell whether they are real."
        )
    return threshold, kept


def transfer_entropy(
    problem: Problem, settings: TransferEntropyConfig, shifts: int = 0
) -> Estimates:
    """Estimate every allowed link, as recorded and with so many shifts of its source."""
    rows = problem.rows(problem.max_lag)
    if len(rows) <= 2 * settings.neighbours:
        raise DataError(
            f"Transfer entropy with {settings.neighbours} neighbours takes more than "
            f"{2 * settings.neighbours} rows that have a past, and there are {len(rows)}. "
            "Give more normal data, or lower discovery.neighbours."
        )
    size = min(len(rows), settings.chunk_rows)
    count = min(round(len(rows) / size), settings.chunks)
    chunks = [rows[at : at + size] for at in np.linspace(0, len(rows) - size, count).astype(int)]
    ours = settings.estimator == "kraskov"
    estimate = local_information if ours else _pyif_estimator()
    blocks = min(BLOCKS, count * size)
    block_of = np.arange(count * size) * blocks // (count * size)
    into = partial(_into_target, estimate, settings.neighbours, problem.allowed, blocks)
    random = np.random.default_rng(problem.seed)

    def jobs() -> Iterator[object]:
        for chunk, block in zip(chunks, block_of.reshape(count, size), strict=True):
            values, moves = problem.standardised(chunk)
            values += _JITTER * random.standard_normal(values.shape)
            offsets = [0, *random.integers(size // 10 + 1, size - size // 10, shifts).tolist()]
            for target in range(problem.width):
                yield delayed(into)(values, moves, offsets, block, target)

    threads = numba.config.NUMBA_NUM_THREADS if ours else 1  # type: ignore[attr-defined]
    results = Parallel(threads, backend="threading", return_as="generator")(jobs())
    remedy = "Lower discovery.chunks or discovery.max_lag, or use pcmci_plus."
    nats = np.zeros((blocks + shifts, *problem.allowed.shape))
    total, task = count * problem.width, "Estimating transfer entropy"
    for step, result in enumerate(estimating_time(results, total, task, remedy)):
        nats[:, :, step % problem.width] += result / count
    return Estimates(nats[:blocks], nats[blocks:])


def _into_target(
    estimate: Estimator,
    k: int,
    allowed: Array,
    blocks: int,
    values: Array,
    moves: Array,
    offsets: list[int],
    block: Array,
    target: int,
) -> Array:
    """[blocks + shifts, source, lag] for one target in one chunk, whose rows lie in ``block``."""
    width = len(allowed)
    wanted = allowed[:, target].T.ravel() & moves & moves[target]
    wanted[:width] = wanted[target::width] = False
    copies = [(at, column) for at in range(len(offsets)) for column in np.flatnonzero(wanted)]
    nats = np.zeros((blocks + len(offsets) - 1, len(wanted)))
    for start in range(0, len(copies), _SOURCES_AT_ONCE):
        some = copies[start : start + _SOURCES_AT_ONCE]
        sources = np.array([np.roll(values[:, column], offsets[at]) for at, column in some]).T
        local = estimate(values[:, target], values[:, width + target], sources, k) / len(values)
        for (at, column), terms in zip(some, local, strict=True):
            if at:
                nats[blocks + at - 1, column] = terms.sum()
            else:
                nats[:blocks, column] = blocks * np.bincount(block, terms, blocks)
    return nats.reshape(len(nats), -1, width).transpose(0, 2, 1)


def _pyif_estimator() -> Estimator:
    """pyif's estimate on given points, since its ``te_compute`` would lag across runs."""
    try:
        from PyIF.CPU_TE import compute
    except ImportError as error:
        raise ConfigError(
            f"discovery.estimator 'pyif' needs pyif ({error}). Install it with "
            "`pip install 'cgad[pyif]'`, or use 'kraskov'."
        ) from error
    from sklearn.neighbors import KDTree

    def estimate(present: Array, past: Array, sources: Array, k: int) -> Array:
        nats = []
        for source in sources.T:
            points = np.c_[present, past, source]
            spaces = [points[:, axes].copy() for axes in ([0, 1, 2], [1, 2], [0, 1], [1])]
            trees = [KDTree(space, metric="chebyshev") for space in spaces]
            nats.append(compute(*trees, *spaces, len(points), np.r_[past[0], present], k=k))
        # pyif gives the mean alone, so the spread among the rows is that of our estimator.
        local = local_information(present, past, sources, k)
        return local + (np.array(nats) - local.mean(axis=1))[:, None]

    return estimate
