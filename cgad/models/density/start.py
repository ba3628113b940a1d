"""The least-squares solution from which every network starts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cgad.core.series import Array, Runs, StateDict
from cgad.models.density.inputs import Inputs
from cgad.stats.regression import Regression

_MOST_ROWS = 20_000
_WHITENING_FLOOR = 1e-3


@dataclass(frozen=True)
class LinearStart:
    """An affine map from a member's cells to its whitened parents and its standard residual.

    A network that puts out zeros on top of this is the linear Gaussian mechanism, and it meets
    numbers of order one however closely the parents explain the target or each other.
    """

    matrix: Array
    """[members, width + 1, width + 1]"""
    shift: Array
    """[members, width + 1, 1]"""
    low: Array
    """[members, width + 1, 1], the least mapped value in training."""
    high: Array
    """[members, width + 1, 1], the greatest."""
    scale: Array
    """[members, 1], the residual's deviation in prepared units."""
    floor: Array
    """[members, 1], the noise floor as a share of ``scale``."""

    @classmethod
    def fit(
        cls,
        inputs: Inputs,
        data: Runs,
        mask: Array,
        floor: Array,
        regress: bool = True,
        whiten: bool = True,
    ) -> Self:
        """Solve on the masked rows. Without ``regress`` the targets are residuals already.

        Without ``whiten`` the parents are only centred, which keeps the rows of a window apart.
        """
        members, size = inputs.columns.shape
        matrix = np.zeros((members, size, size))
        shift, low, high = np.zeros((3, members, size, 1))
        scale = np.ones(members)
        for member, sample in enumerate(inputs.samples(data, mask, _MOST_ROWS)):
            slots = inputs.slots(member)
            if len(sample) < 2:
                matrix[member, -1, -1] = 1.0
                continue
            centre = sample.mean(axis=0)
            centre[-1] *= regress
            sample = sample - centre
            own, scale[member] = _solve(sample, floor[member], regress)
            if not whiten:
                own[:-1, :-1] = np.eye(len(own) - 1)
            mapped = sample @ own.T
            matrix[member][np.ix_(slots, slots)] = own
            shift[member, slots, 0] = -own @ centre
            low[member, slots, 0], high[member, slots, 0] = mapped.min(axis=0), mapped.max(axis=0)
        return cls(matrix, shift, low, high, scale[:, None], (floor / scale)[:, None])

    def __getitem__(self, members: Array) -> Self:
        return type(self)(**{name: part[members] for name, part in self.state_dict().items()})

    def apply(self, cells: Array) -> tuple[Array, Array]:
        """Whitened parents [members, width, rows] and standard residuals [members, rows]."""
        mapped = self.matrix @ cells + self.shift
        return mapped[:, :-1], mapped[:, -1]

    def outside(self, parents: Array) -> Array:
        """[members, rows], how many deviations whitened parents lie beyond the training range."""
        beyond = np.maximum(self.low[:, :-1] - parents, parents - self.high[:, :-1])
        return np.maximum(beyond.max(axis=1), 0.0)

    def state_dict(self) -> StateDict:
        return dict(vars(self))


def whitening(covariance: Array) -> Array:
    """C^-1/2, which is symmetric and so free of the signs that eigh happens to give the axes."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes / np.sqrt(variances + _WHITENING_FLOOR) @ axes.T)


def _solve(sample: Array, floor: float, regress: bool) -> tuple[Array, float]:
    """The map for one centred [rows, parents + 1] sample, and the residual's deviation."""
    rows, size = sample.shape
    fit = Regression.fit(np.roll(sample, 1, axis=1).T, 1e-3 / rows)
    own = np.eye(size)
    own[:-1, :-1] = whitening(fit.covariance[1:, 1:])
    if regress:
        own[-1, :-1] = -fit.coefficients
    spare = max(rows - size * regress, 1)
    scale = max(float(np.sqrt(np.square(sample @ own[-1]).sum() / spare)), floor)
    own[-1] /= scale
    return own, scale
