"""Means and variances over all rows and over consecutive blocks of them, gathered in pieces."""

import numpy as np
from numpy.typing import NDArray

BLOCKS = 8


class BlockMoments:
    """The moments of every column of an array whose rows arrive in pieces. NaN is skipped."""

    def __init__(self, length: int) -> None:
        self._edges = np.arange(BLOCKS + 1) * length // BLOCKS
        self._sums = np.zeros(0)
        """[3, blocks, ...]: counts, sums and sums of squares."""

    def add(self, rows: slice, values: NDArray) -> None:
        if not self._sums.size:
            self._sums = np.zeros((3, BLOCKS, *values.shape[1:]))
        edges = np.clip(self._edges - rows.start, 0, len(values))
        for block in np.flatnonzero(np.diff(edges)):
            part = values[edges[block] : edges[block + 1]]
            count, total = len(part), part.sum(axis=0)
            if np.isnan(total).any():
                gaps = np.isnan(part)
                part = np.where(gaps, 0.0, part)
                count, total = count - gaps.sum(axis=0), part.sum(axis=0)
            self._sums[0, block] += count
            self._sums[1, block] += total
            self._sums[2, block] += np.einsum("r...,r...->...", part, part)

    @property
    def mean(self) -> NDArray:
        return self._average(self._sums[1])

    @property
    def deviation(self) -> NDArray:
        return np.sqrt(np.maximum(self._average(self._sums[2]) - self.mean**2, 0))

    @property
    def between_blocks(self) -> NDArray:
        """The share of the variance that lies between the blocks.

        It is near 1 for a column that drifts or has shown few independent values.
        """
        counts, sums, _ = self._sums
        offsets = sums / np.maximum(counts, 1) - self.mean
        variance = self._average(counts * offsets**2) * BLOCKS / (BLOCKS - 1)
        return variance / (self.deviation**2 + 1e-9)

    def _average(self, sums: NDArray) -> NDArray:
        return sums.sum(axis=0) / np.maximum(self._sums[0].sum(axis=0), 1)


class SerialMoments(BlockMoments):
    """Also how alike neighbouring rows are. A piece must not span two runs."""

    def __init__(self, length: int) -> None:
        super().__init__(length)
        self._steps = BlockMoments(length)

    def add(self, rows: slice, values: NDArray) -> None:
        super().add(rows, values)
        self._steps.add(rows, np.diff(values, axis=0, prepend=np.nan))

    @property
    def batch_means_ratio(self) -> NDArray:
        """``between_blocks`` over what a stationary first-order autoregression would give."""
        steps = self._steps.deviation**2 / (self.deviation**2 + 1e-9)
        correlation = np.where(steps > 0, np.clip(1 - steps / 2, 0, 0.9), 0)
        return (
            self.between_blocks * self._sums[0].mean(axis=0) * (1 - correlation) / (1 + correlation)
        )
