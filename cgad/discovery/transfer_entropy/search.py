"""Links by transfer entropy: what a source's past adds to the target's own past.

    TE(j -> i, lag) = I(x_i[t]; x_j[t - lag] | x_i[t - 1]), averaged over chunks of rows.

References:
    F. G. Febrinanto, K. Moore, C. Thapa, M. Liu, V. Saikrishna, J. Ma and F. Xia, "Entropy causal
    graphs for multivariate time series anomaly detection", arXiv:2312.09478, 2023 (CGAD).
"""

from collections.abc import Callable, Iterator
from functools import partial

import numba
import numpy as np
from joblib import Parallel, delayed
from scipy.special import stdtrit

from cgad.config.discovery import TransferEntropyConfig
from cgad.core import notes
from cgad.core.series import Array
from cgad.discovery.problem import Edge, Problem
from cgad.discovery.time_estimate import estimating_time
from cgad.discovery.transfer_entropy.kraskov import conditional_information
from cgad.errors import ConfigError, DataError

Estimator = Callable[[Array, Array, Array, int], Array]

SHIFTS = 20
"""The time-shifted copies of each source from which the significance test learns its null."""
_JITTER = 1e-4
"""In standard deviations: enough to part ties in single precision, too little to hide a link."""
_SOURCES_AT_ONCE = 64


def search(problem: Problem, settings: TransferEntropyConfig) -> list[Edge]:
    """The links between different signals, with weights scaled so that the largest is 1."""
    nats = transfer_entropy(problem, settings, 0 if settings.alpha is None else SHIFTS)
    found, null = nats[0], nats[1:]
    if settings.alpha is None:
        kept = found > settings.threshold
    else:
        # The bound on one more draw from the normal distribution that the shifts came from.
        margin = -stdtrit(SHIFTS - 1, settings.alpha) * np.sqrt(1 + 1 / SHIFTS)
        kept = found > (null.mean(axis=0) + margin * null.std(axis=0, ddof=1)).clip(0)
    if settings.alpha is None and problem.width > 1 and not kept.any():
        notes.note(
            f"No transfer entropy is above {settings.threshold} nats (the largest is "
            f"{found.max():.3f}), so no link was found. Lower discovery.threshold, or set "
            "discovery.alpha to test for significance instead."
        )
    strongest = found[kept].max(initial=0)
    return [
        Edge(source, target, lag, float(found[source, target, lag] / strongest))
        for source, target, lag in np.argwhere(kept).tolist()
    ]


def transfer_entropy(problem: Problem, settings: TransferEntropyConfig, shifts: int = 0) -> Array:
    """[1 + shifts, source, target, lag] in nats: as recorded, and then with shifted sources.

    It is 0 for a link that is not allowed, and in a chunk where either signal stands still.
    """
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
    estimate = conditional_information if ours else _pyif_estimator()
    into = partial(_into_target, estimate, settings.neighbours, problem.allowed)
    random = np.random.default_rng(problem.seed)

    def jobs() -> Iterator[object]:
        for chunk in chunks:
            values, moves = problem.standardised(chunk)
            values += _JITTER * random.standard_normal(values.shape)
            offsets = [0, *random.integers(size // 10 + 1, size - size // 10, shifts).tolist()]
            for target in range(problem.width):
                yield delayed(into)(values, moves, offsets, target)

    threads = numba.config.NUMBA_NUM_THREADS if ours else 1  # type: ignore[attr-defined]
    results = Parallel(threads, backend="threading", return_as="generator")(jobs())
    remedy = "Lower discovery.chunks or discovery.max_lag, or use pcmci_plus."
    nats = np.zeros((1 + shifts, *problem.allowed.shape))
    total, task = count * problem.width, "Estimating transfer entropy"
    for step, result in enumerate(estimating_time(results, total, task, remedy)):
        nats[:, :, step % problem.width] += result / count
    return nats


def _into_target(
    estimate: Estimator,
    k: int,
    allowed: Array,
    values: Array,
    moves: Array,
    offsets: list[int],
    target: int,
) -> Array:
    """[offsets, source, lag] for one target in one chunk."""
    width = len(allowed)
    wanted = allowed[:, target].T.ravel() & moves & moves[target]
    wanted[:width] = wanted[target::width] = False
    columns = np.flatnonzero(wanted)
    nats = np.zeros((len(offsets), len(wanted)))
    for start in range(0, len(columns), _SOURCES_AT_ONCE):
        some = columns[start : start + _SOURCES_AT_ONCE]
        for at, offset in enumerate(offsets):
            sources = np.roll(values[:, some], offset, axis=0)
            nats[at, some] = estimate(values[:, target], values[:, width + target], sources, k)
    return nats.reshape(len(offsets), -1, width).transpose(0, 2, 1)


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
        return np.array(nats)

    return estimate
