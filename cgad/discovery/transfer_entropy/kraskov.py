"""The Kraskov estimate of conditional mutual information (Frenzel and Pompe's form), compiled.

With e the distance, in the maximum norm, from a row to its k-th nearest in (present, past,
source), and n(...) the number of other rows nearer than e in those coordinates alone,

    I(present; source | past) = psi(k) + mean of
        psi(n(past) + 1) - psi(n(present, past) + 1) - psi(n(source, past) + 1).

Rows are sorted by the target's past, so that every search is confined to a window, and the
distances in (present, past) are worked out once for all sources.
"""

import numpy as np
from scipy.special import digamma

from cgad.core.series import Array
from cgad.stats.jit import compiled

_LANES = 8
_BLOCK = 16


def local_information(present: Array, past: Array, sources: Array, k: int) -> Array:
    """[sources, rows], each row's term of the mean, in nats.

    The arguments are [rows], [rows] and [rows, sources]. No value may be tied.
    """
    order = np.argsort(past)
    x, z = present[order].astype(np.float32), past[order].astype(np.float32)
    count = sources.shape[1]
    # Repeating sources up to a whole number of vector lanes is quicker than a scalar remainder.
    padded = sources[order].astype(np.float32).take(np.arange(count + -count % _LANES) % count, 1)
    radii = _radii(x, z, padded, k)
    psi = digamma(np.arange(len(x) + 1).clip(1))
    terms = _digamma_terms(x, z, padded.T[:count].copy(), radii.T.copy(), psi)
    return psi[k] + terms[:, np.argsort(order)]


@compiled(fastmath=True)
def _radii(x: Array, z: Array, y: Array, k: int) -> Array:
    """[rows, sources], the distance to the k-th nearest row, all sources side by side."""
    rows, sources = y.shape
    far = np.float32(1e30)
    radii = np.empty((rows, sources), np.float32)
    nearest = np.empty((k, sources), np.float32)
    distance = np.empty(sources, np.float32)
    for i in range(rows):
        nearest[:] = far
        reach, low, high = far, i, i + 1
        while True:
            below = z[i] - z[low - 1] if low > 0 else far
            above = z[high] - z[i] if high < rows else far
            if min(below, above) >= reach:
                break
            if below < above:
                start, stop = max(low - _BLOCK, 0), low
                low = start
            else:
                start, stop = high, min(high + _BLOCK, rows)
                high = stop
            for j in range(start, stop):
                shared = max(abs(x[j] - x[i]), abs(z[j] - z[i]))
                if shared < reach:
                    for s in range(sources):
                        held, new = nearest[0, s], max(shared, abs(y[j, s] - y[i, s]))
                        nearest[0, s], distance[s] = min(held, new), max(held, new)
                    for rank in range(1, k):
                        for s in range(sources):
                            held, new = nearest[rank, s], distance[s]
                            nearest[rank, s], distance[s] = min(held, new), max(held, new)
            reach = np.float32(0)
            for s in range(sources):
                reach = max(reach, nearest[k - 1, s])
        radii[i] = nearest[k - 1]
    return radii


@compiled()
def _digamma_terms(x: Array, z: Array, y: Array, radii: Array, psi: Array) -> Array:
    """[sources, rows], the sum of the three digamma terms. Each count includes the row itself."""
    sources, rows = y.shape
    terms = np.empty((sources, rows))
    for s in range(sources):
        first, last = _windows(z, radii[s])
        for i in range(rows):
            radius, here, there = radii[s, i], x[i], y[s, i]
            with_x = with_y = np.int32(0)
            for j in range(np.uint64(first[i]), np.uint64(last[i] + 1)):
                with_x = np.int32(with_x + (abs(x[j] - here) < radius))
                with_y = np.int32(with_y + (abs(y[s, j] - there) < radius))
            terms[s, i] = psi[last[i] + 1 - first[i]] - psi[with_x] - psi[with_y]
    return terms


@compiled()
def _windows(z: Array, radii: Array) -> tuple[Array, Array]:
    """For each sorted value, the first and last row nearer than its radius.

    All rows bisect in step, so that none waits for its own last comparison.
    """
    rows = len(z)
    first, last = np.arange(rows), np.arange(rows)
    step = 1 << int(np.log2(rows))
    while step:
        for i in range(rows):
            low, high = max(first[i] - step, 0), min(last[i] + step, rows - 1)
            first[i] += (low - first[i]) * (z[i] - z[np.uint64(low)] < radii[i])
            last[i] += (high - last[i]) * (z[np.uint64(high)] - z[i] < radii[i])
        step >>= 1
    return first, last
