"""Gaussian kernel sums, a block of rows at a time."""

import numpy as np

from cgad.series import Array

_BLOCK = 2**15
"""Kernel values held at once: they stay in the cache."""
_LEAST = -600.0
"""Exponents are cut here, short of the subnormal numbers that slow a processor down."""


class KernelSum:
    """Gaussian kernels of height one around the rows of a [points, dimensions] sample."""

    def __init__(self, sample: Array, bandwidth: Array, carried: Array | None = None) -> None:
        """``carried`` is a value for each point, to be averaged with the kernels as weights."""
        self.bandwidth = bandwidth
        scaled = sample / bandwidth
        ones = np.ones(len(sample))
        # With these extra rows one matrix product gives -|query - point|^2 / 2.
        self._points = np.vstack([scaled.T, ones, -0.5 * np.square(scaled).sum(axis=1)])
        self._summed = np.column_stack([ones] if carried is None else [ones, carried])

    def __call__(self, queries: Array) -> tuple[Array, Array]:
        """The log of the sum at each [rows, dimensions] query, and the carried value's average."""
        scaled = queries / self.bandwidth
        lengths = -0.5 * np.square(scaled).sum(axis=1)
        extended = np.column_stack([scaled, lengths, np.ones(len(scaled))])
        peaks, sums = self._sums(extended, careful=False)
        # Far from every point all kernels underflow, and only there is log space worth its cost.
        far = np.flatnonzero(sums[:, 0] < np.exp(_LEAST + 60))
        if len(far):
            peaks[far], sums[far] = self._sums(extended[far], careful=True)
        return peaks + np.log(sums[:, 0]), sums[:, -1] / sums[:, 0]

    def _sums(self, extended: Array, careful: bool) -> tuple[Array, Array]:
        peaks, sums = np.zeros(len(extended)), np.empty((len(extended), self._summed.shape[1]))
        step = max(1, _BLOCK // len(self._summed))
        for at in range(0, len(extended), step):
            rows = slice(at, at + step)
            exponents = extended[rows] @ self._points
            if careful:
                peaks[rows] = exponents.max(axis=1)
                exponents -= peaks[rows, None]
            np.clip(exponents, _LEAST, 1.0, out=exponents)
            sums[rows] = np.exp(exponents, out=exponents) @ self._summed
        return peaks, sums


class ConditionalKde:
    """The density of a sample's last column given the others, if there are any."""

    def __init__(self, sample: Array, bandwidth: Array) -> None:
        self.sample, self.bandwidth = sample, bandwidth
        self._joint = KernelSum(sample, bandwidth)
        self._parents = KernelSum(sample[:, :-1], bandwidth[:-1], sample[:, -1])

    def __call__(self, queries: Array) -> tuple[Array, Array]:
        """-log density of each query's last column, and that column's conditional mean."""
        # Without parents the weights are the same for every query.
        given, mean = self._parents(queries[: None if queries.shape[1] > 1 else 1, :-1])
        area = np.log(np.sqrt(2 * np.pi) * self.bandwidth[-1])
        return given - self._joint(queries)[0] + area, np.broadcast_to(mean, len(queries))


def reference_bandwidth(sample: Array) -> Array:
    """The normal reference rule for each column of a [points, dimensions] sample."""
    return 1.06 * sample.std(axis=0) * len(sample) ** (-1 / (4 + sample.shape[1]))
