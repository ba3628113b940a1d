"""Settings of the linear mechanisms."""

from typing import Literal

from pydantic import Field

from cgad.config.base import MAX_LAG, Section

Shape = Literal["delays", "filters", "curves", "gains", "clock", "noise"]


class LinearConfig(Section):
    """Each signal regressed on its parents and its own past, together and apart."""

    kind: Literal["linear"] = "linear"
    own_lags: int = Field(2, ge=0, le=16)
    """How many of its own earlier rows a signal is regressed on, whatever the graph says."""
    min_gain: float = Field(0.02, ge=0, lt=1)
    """The share of the otherwise unexplained variance that a parent must explain to be used."""
    tolerance: float = Field(0.0, ge=0, le=1)
    """The error that any reading may have, as a share of its signal's level."""
    terms: tuple[Shape, ...] = ()
    """What is tried beyond the graph's plain links, and kept if it wins on held-out rows: dead
    times, slow responses, curves and categories, gains that depend on a state, the clock, and
    noise that depends on the level or a state."""
    max_delay: int = Field(512, ge=1, le=MAX_LAG - 10)
    """The longest dead time or time constant that is sought, in rows."""
    incidents: float = Field(0.0, ge=0, le=0.2)
    """The largest share of the training rows that may be left out as incidents."""
