"""The questions that the `multiscale` scorer asks of every signal."""

from typing import NamedTuple, Self

import numpy as np

from cgad.config.scoring import MultiscaleConfig
from cgad.core.series import Array
from cgad.errors import ConfigError
from cgad.stats.views import VIEWS

CHECKS = [
    ("mechanism", "spike", 1),
    *(("mechanism", "spread", span) for span in (32, 128)),
    *(("parents", "shift", span) for span in (4, 16, 64, 256)),
    ("past", "spread", 16),
]
"""View, kind and span in rows. Shifts are sought where a signal's own past cannot explain them
away, and spread where residuals are independent, since it is skewed where they are not."""


class Checks(NamedTuple):
    """Running means of residuals. Every array has one entry per check."""

    views: Array
    sized: Array
    """Whether it follows the residual's absolute value."""
    spans: Array

    @classmethod
    def of(cls, config: MultiscaleConfig) -> Self:
        chosen = [
            (VIEWS.index(view), kind == "spread", span)
            for view, kind, span in CHECKS
            if view in config.views and kind in config.checks
        ]
        if not chosen:
            raise ConfigError("scoring.views and scoring.checks leave no check. Add to either.")
        return cls(*map(np.array, zip(*chosen, strict=True)))


def standardise(residuals: Array, observed: Array, median: Array, scale: Array) -> Array:
    z = (residuals[:, np.arange(len(median)) % residuals.shape[1]] - median) / scale
    return np.ascontiguousarray(np.where(observed[:, None], z, np.nan))
