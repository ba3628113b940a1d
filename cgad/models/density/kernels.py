"""Gaussian kernel sums, a block of rows at a time."""

import math

import numpy as np

from cgad.core.series import Array
from cgad.stats.jit import compiled

_BLOCK = 2**16
"""Kernel values held at once: they stay in the cache."""
_TINY = 1e-250
_TAYLOR = tuple(math.log(2) ** power / math.factorial(power) for power in range(11, -1, -1))
"""Of 2^x, highest power first. It is within 1e-14 for x from -1/2 to 1/2."""


class KernelSum:
    """Gaussian kernels of height one around the rows of a [points, dimensions] sample."""

    def __init__(self, sample: Array, bandwidth: Array, carried: Array | None = None) -> None:
        """``carried`` is a value for each point, to be averaged with the kernels as weights."""
        self._unit = bandwidth * np.sqrt(2 * np.log(2))  # For powers of 2.
        scaled = sample / self._unit
        self._carried = np.zeros(len(sample)) if carried is None else carried.astype(float)
        # With these extra rows, one matrix product gives minus the squared distances.
        rows = [2 * scaled.T, -np.ones(len(sample)), -np.square(scaled).sum(axis=1)]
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
        step = max(1, _BLOCK // len(self._carried))
        buffer = np.empty((min(step, len(extended)), len(self._carried)))
        for at in range(0, len(extended), step):
            rows = slice(at, at + step)
            kernels = np.matmul(extended[rows], self._points, out=buffer[: len(extended) - at])
            if careful:
                found[0, rows] = kernels.max(axis=1)
                kernels -= found[0, rows, None]
            _add_powers(kernels, self._carried, found[1, rows], found[2, rows])
        return found


@compiled(fastmath={"reassoc", "contract"})
def _add_powers(exponents: Array, carried: Array, sums: Array, weighted: Array) -> None:
    """Fill in each row's sum of 2 to its exponents, alone and times ``carried``.

    numpy's exp2 is vectorised only with AVX-512, and this loop on any processor.
    """
    for row in range(len(exponents)):
        plain = total = 0.0
        for at in range(len(carried)):
            exponent = -1000.0 if exponents[row, at] < -1000 else exponents[row, at]
            whole, power = np.rint(exponent), 0.0
            for coefficient in _TAYLOR:
                power = power * (exponent - whole) + coefficient
            # Beside 2^52 an integer lies in a float's last bits. Shifted, they are an exponent.
            bits = np.float64(whole + (2.0**52 + 1023)).view(np.int64)
            power *= np.int64(bits << 52).view(np.float64)
            plain, total = plain + power, total + power * carried[at]
        sums[row], weighted[row] = plain, total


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
