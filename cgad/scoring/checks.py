"""The control charts that the `multiscale` scorer keeps for every signal."""

from typing import NamedTuple, Self

import numpy as np

from cgad.config.scoring import MultiscaleConfig
from cgad.core.series import Array
from cgad.errors import ConfigError
from cgad.stats.views import LEVEL, VIEWS

CHECKS = (
    ("mechanism", "spike", 1),
    ("parents", "spike", 1),
    ("level", "spike", 1),
    ("parents", "shift", 4),
    ("parents", "shift", 16),
    ("parents", "shift", 64),
    ("mechanism", "shift", 64),
    ("mechanism", "spread", 32),
    ("mechanism", "spread", 128),
    ("parents", "spread", 16),
    ("past", "spread", 16),
    ("level", "spread", 16),
)
"""View, kind and span in rows. Spans rise fourfold, which loses under a tenth of the z-score of
a shift of any length between. Shifts are sought where a signal's own past cannot explain them
away; the one in the mechanism is for an integrator, such as a tank that leaks."""


class Checks(NamedTuple):
    """Running means of residuals. Every array has one entry per check."""

    views: Array
    sized: Array
    """Whether it follows the residual's absolute value."""
    spans: Array

    @classmethod
    def of(cls, config: MultiscaleConfig, table: tuple[tuple[str, str, int], ...] = CHECKS) -> Self:
        names: tuple[str, ...] = VIEWS
        chosen = [
            (names.index(view), kind == "spread", span)
            for view, kind, span in table
            if view in config.views and kind in config.checks
        ]
        if not chosen:
            raise ConfigError("scoring.views and scoring.checks leave no check. Add to either.")
        return cls(*map(np.array, zip(*chosen, strict=True)))


def all_views(residuals: Array, values: Array) -> Array:
    """[rows, views, signals]. A lone view stands for the others, and the values for the level."""
    if residuals.shape[1] == len(VIEWS):
        return residuals
    views = residuals[:, np.arange(len(VIEWS)) % residuals.shape[1]]
    views[:, LEVEL] = values
    return views
