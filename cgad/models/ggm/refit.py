"""One window's refit, and how far it lies from the reference."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cgad.config.classical import GgmConfig
from cgad.core.series import Array
from cgad.models.ggm.descent import descend
from cgad.models.ggm.stochastic import solve_stochastically

_KEPT_LINK_COST = 0.1
"""Under the neighbourhood tie, the penalty on a link of the reference over that on a new one."""
_LEAST_VARIANCE = 0.25
"""A window has fewer rows than coefficients and can be fitted exactly, so its residual variance
is taken to be at least this share of the reference's."""


class Autoregression(NamedTuple):
    """Each signal is ``mean + coefficient @ (features − centre)``, give or take ``noise``."""

    coefficient: Array
    """[signals, features]"""
    centre: Array
    mean: Array
    noise: Array


def divergence(normal: Array, window: Array, shift: Array) -> Array:
    """The larger KL divergence of two Gaussians with these variances.

    ``shift`` is the squared distance of their means, averaged over the window's rows. The paper
    takes the distance at the window's mean features instead, which cannot see a changed link
    between signals that swing about their usual levels.
    """
    window = np.maximum(window, _LEAST_VARIANCE * normal)
    log_ratio = np.log(window / normal)
    forward = log_ratio + (normal + shift) / window
    backward = (window + shift) / normal - log_ratio
    return (np.maximum(forward, backward) - 1) / 2


@dataclass(frozen=True)
class Refitter:
    """Lassos on features ``x`` [features, rows] and targets ``y`` [signals, rows].

    ``seen`` masks the cells of ``y`` that were observed; each target uses only those.
    """

    config: GgmConfig
    seed: int

    def solve(self, x: Array, y: Array, seen: Array, weight: Array, beta: Array) -> None:
        """Minimise the objective of ``descent`` in place, from ``beta``."""
        complete = seen.all(axis=1)
        problems = [(x, y, np.flatnonzero(complete))]
        for i in np.flatnonzero(~complete & seen.any(axis=1)):
            problems.append((x[:, seen[i]], y[:, seen[i]], np.array([i])))
        for features, values, targets in problems:
            arrays = np.ascontiguousarray(features), np.ascontiguousarray(values), weight, beta
            if self.config.solver == "cd":
                descend(*arrays, targets, self.config.passes)
            else:
                solve_stochastically(
                    *arrays, targets, self.config.passes, self.config.solver, self.seed
                )

    def tie(self, reference: Autoregression) -> tuple[Array, Array]:
        """The coefficients that the penalty pulls towards, and its weights."""
        weight = np.outer(self.config.penalty * reference.noise, np.ones(len(reference.centre)))
        if self.config.tie == "coefficients":
            return reference.coefficient, weight
        weight[reference.coefficient != 0] *= _KEPT_LINK_COST
        return np.zeros_like(weight), weight

    def trailing(
        self, x: Array, y: Array, seen: Array, trained: Autoregression, floor: Array, beta: Array
    ) -> Autoregression:
        """A fresh reference from these rows, starting from ``beta`` and leaving its answer there.

        The penalty is √log(rows) standard errors, at which BIC is indifferent to one more link.
        """
        rows = seen.sum(axis=1)
        centre, mean = x.mean(axis=1), y.mean(axis=1)
        x, y = x - centre[:, None], y - mean[:, None]
        spread = np.maximum(x.std(axis=1), floor.min())
        self.solve(x, y, seen, np.sqrt(np.log(x.shape[1])) * np.outer(trained.noise, spread), beta)
        freedom = rows - np.count_nonzero(beta, axis=1) - 1
        variance = ((y - beta @ x) ** 2 * seen).sum(axis=1) / np.maximum(freedom, 1)
        noise = np.where(freedom > 0, np.sqrt(variance + floor**2), trained.noise)
        return Autoregression(beta, centre, mean, noise)
