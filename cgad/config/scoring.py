"""Settings that turn evidence into scores and alarms."""

from typing import Literal

from pydantic import Field

from cgad.config.base import Section, Share


class MadConfig(Section):
    """Each signal's evidence, scaled by its held-out median and MAD and pooled over signals."""

    kind: Literal["mad"] = "mad"
    normalise: bool = True
    """Scale by median and MAD. Off, the raw evidence is pooled."""
    pool: Literal["max", "mean", "sum"] = "max"
    """How the signals' scores become the row's score."""
    smooth: int = Field(1, ge=1, le=100_000)
    """The span in rows of an exponential average of the row's score; 1 is none."""


ScoringConfig = MadConfig


class ThresholdConfig(Section):
    """The score above which a row is in alarm."""

    kind: Literal["pot", "quantile", "paper"] = "pot"
    """`pot` fits a tail to the held-out scores, `quantile` cuts them as they are, and `paper` is
    the rule of the method's own paper."""
    risk: Share = 1e-3
    """The share of normal rows allowed to be in alarm."""
