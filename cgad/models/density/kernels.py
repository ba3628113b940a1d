"""Gaussian kernel sums, a block of rows at a time."""

import numpy as np

from cgad.core.series import Array

_BLOCK = 2**16
"""Kernel values held at once: they stay in the cache."""
_TINY = 1e-250


class KernelSum:
    """Gaussian kernels of height one around the rows of a [points, dimensions] sample."""

    def __init__(self, sample: Array, bandwidth: Array, carried: Array | None = None) -> None:
        """``carried`` is a value for each point, to be averaged with the kernels as weights."""
        # Lengths are scaled for base 2, since exp2 keeps its speed where exp underflows.
        self._unit = bandwidth * np.sqrt(2 * np.log(2))
        scaled = sample / self._unit
        self._ones = np.ones(len(sample))
        self._carried = carried
        # With these extra rows, one matrix product gives minus the squared distances.
        rows = [2 * scaled.T, -self._ones, -np.square(scaled).sum(axis=1)]
        self._points = np.ascontiguousarray(np.vstack(rows))

    def __call__(self, queries: Array) -> tuple[Array, Array]:
        """The log of the sum at each [rows, dimensions] query, and the carried value's average."""
        scaled = queries / self._unit
        extended = np.column_stack([scaled, np.square(scaled).sum(axis=1), np.ones(len(scaled))])
        found = self._sums(extended, careful=False)
        # Far from every point all kernels underflow, and only there is log space worth its cost.
        far = np.flatnonzero(found[1] < _TINY)
        if len(far):
            found[:, far] = self._sums(extended[far], careful=True)
        peaks, sums, carried = found
        return peaks * np.log(2) + np.log(sums), carried / sums

    def _sums(self, extended: Array, careful: bool) -> Array:
        """[3, rows]: the exponent taken out, the sum of kernels, and the carried value's sum."""
        found = np.zeros((3, len(extended)))
        step = max(1, _BLOCK // len(self._ones))
        buffer = np.empty((min(step, len(extended)), len(self._ones)))
        for at in range(0, len(extended), step):
            rows = slice(at, at + step)
            kernels = np.matmul(extended[rows], self._points, out=buffer[: len(extended) - at])
            if careful:
                found[0, rows] = kernels.max(axis=1)
                kernels -= found[0, rows, None]
            found[1, rows] = np.exp2(kernels, out=kernels) @ self._ones
            if self._carried is not None:
                found[2, rows] = kernels @ self._carried
        return found


class ConditionalKde:
    """The density of a sample's last column given the others, if there are any."""

    def __init__(self, sample: Array, bandwidth: Array) -> None:
        self.sample, self.bandwidth = sample, bandwidth
        self._joint = KernelSum(sample, bandwidth)
        self._parents = KernelSum(sample[:, :-1], bandwidth[:-1], sample[:, -1].copy())

    def __call__(self, queries: Array) -> tuple[Array, Array]:
        """-log density of each query's last column, and that column's conditional mean."""
        # Without parents the weights are the same for every query.
        given, mean = self._parents(queries[: None if queries.shape[1] > 1 else 1, :-1])
        area = np.log(np.sqrt(2 * np.pi) * self.bandwidth[-1])
        return given - self._joint(queries)[0] + area, np.broadcast_to(mean, len(queries))


def reference_bandwidth(sample: Array) -> Array:
    """The normal reference rule for each column of a [points, dimensions] sample."""
    return 1.06 * sample.std(axis=0) * len(sample) ** (-1 / (4 + sample.shape[1]))
