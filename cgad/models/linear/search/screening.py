"""Which signals, and at which delays, are worth trying as further parents of each signal."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from cgad.core.series import Array
from cgad.stats.ewma import ewma

SPANS = (16, 64, 256, 1024)
"""The slow filters screened. A span four times off still correlates at 0.8 on white noise."""
LEAST_CORRELATION = 0.15
"""Half of what a term needs, given the other inputs, to remove a tenth of the variance."""
SEGMENTS, BEST = 16, 2
"""Bounds on the work: the stretches of rows correlated, and the leads kept of each kind."""


def leads(
    values: Array, residuals: Array, innovations: Array, allowed: Array, max_delay: int
) -> list[list[tuple[int, int]]]:
    """For each target, a few (source, lag), from [rows, signals] arrays that are 0 in a gap.

    What the parents leave of a target (``residuals``) is correlated at every lag with each
    source, with its distance from its mean (for a curve with no linear part), and with its slow
    filters. The ``innovations``, which are white, show a delay most sharply.
    """
    reach = max(max_delay, 64)
    starts = np.arange(0, len(values), reach)
    starts = starts[np.unique(np.linspace(0, len(starts) - 1, SEGMENTS * 512 // reach).astype(int))]
    found: list[list[tuple[int, int]]] = [[] for _ in allowed]
    sharp = 5 / np.sqrt(min(len(values), len(starts) * reach))  # Five standard errors.
    for targets, sources, least in (
        (innovations, innovations, sharp),
        (residuals, values, LEAST_CORRELATION),
        (residuals, np.abs(values), LEAST_CORRELATION),
    ):
        for target, correlations in enumerate(_cross_correlations(targets, sources, starts, reach)):
            sizes = np.abs(correlations[:, : max_delay + 1]).round(4)
            for source in _best(sizes.max(axis=1) * allowed[:, target], least):
                found[target].append((source, int(sizes[source].argmax())))
    step = 1 + len(values) // (SEGMENTS * 512)
    slow, targets = np.zeros(allowed.shape), _standardised(residuals[::step])
    for span in SPANS:
        filtered = _standardised(ewma(values, span, np.zeros(len(allowed)))[::step])
        slow = np.maximum(slow, np.abs(filtered.T @ targets).round(4))
    for target, own in enumerate(found):
        own += [(at, 0) for at in _best(slow[:, target] * allowed[:, target], LEAST_CORRELATION)]
    return found


def _best(strengths: Array, least: float) -> list[int]:
    order = np.argsort(-strengths, kind="stable")[:BEST]
    return order[strengths[order] > least].tolist()


def _standardised(values: Array) -> Array:
    """Columns of mean 0 and length 1."""
    centred = values - values.mean(axis=0)
    return centred / (np.linalg.norm(centred, axis=0) + 1e-9)


def _cross_correlations(
    targets: Array, sources: Array, starts: Array, reach: int
) -> Iterator[Array]:
    """For each target, [sources, reach + 1]: its correlation with each source that long before.

    Each segment of the target is set against the source's rows from ``reach`` earlier, and the
    segments are summed in the frequency domain, so one inverse transform serves a pair.
    """
    rows = starts[:, None] + np.arange(-reach, reach)
    inside = (rows >= 0) & (rows < len(targets))
    spectra = []
    for values, used in ((targets, inside & (rows >= starts[:, None])), (sources, inside)):
        segments = np.zeros((*rows.shape, values.shape[1]), dtype=np.float32)
        segments[used] = _standardised(values[rows[used]])
        spectra.append(fft.rfft(segments, axis=1).transpose(1, 2, 0))
    earlier = np.sqrt(2) * spectra[1].conj().transpose(0, 2, 1)
    for at in range(0, targets.shape[1], 16):
        products = (spectra[0][:, at : at + 16] @ earlier).transpose(1, 2, 0)
        yield from fft.irfft(products, axis=2)[..., : reach + 1]
