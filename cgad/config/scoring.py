"""Settings that turn evidence into scores and alarms."""

from typing import Literal

from pydantic import Field

from cgad.config.base import Section, Share
from cgad.stats.views import VIEWS, View


class MadConfig(Section):
    """Each signal's evidence, scaled by its held-out median and MAD and pooled over signals."""

    kind: Literal["mad"] = "mad"
    normalise: bool = True
    """Scale by median and MAD. Off, the raw evidence is pooled."""
    pool: Literal["max", "mean", "sum"] = "max"
    """How the signals' scores become the row's score."""
    smooth: int = Field(1, ge=1, le=100_000)
    """The span in rows of an exponential average of the row's score; 1 is none."""


class MultiscaleConfig(Section):
    """Several checks of each signal's residuals, each weighed by how steady it proved."""

    kind: Literal["multiscale"] = "multiscale"
    views: tuple[View, ...] = VIEWS
    """The residuals checked: given parents and own past, given parents, given own past."""
    checks: tuple[Literal["spike", "shift", "spread", "stuck"], ...] = (
        "spike",
        "shift",
        "spread",
        "stuck",
    )
    """What is looked for: one far row, a moved mean, a wider scatter, a repeated reading."""
    caution: float = Field(1.9, ge=0, le=100)
    """How much a check is widened for its variance between blocks of the training rows."""
    release: bool = True
    """Whether running means start afresh when a fault ends, so that its alarm clears."""
    patience: int = Field(1500, ge=0, le=10**9)
    """The time scale in rows on which a drifting signal's lasting alarm fades; 0 is never."""


ScoringConfig = MadConfig | MultiscaleConfig


class ThresholdConfig(Section):
    """The score above which a row is in alarm."""

    kind: Literal["pot", "quantile", "paper"] = "pot"
    """`pot` fits a tail to the held-out scores, `quantile` cuts them as they are, and `paper` is
    the rule of the method's own paper."""
    risk: Share = 1e-3
    """The share of normal rows allowed to be in alarm."""
