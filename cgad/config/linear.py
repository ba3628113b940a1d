"""Settings of the linear mechanisms."""

from typing import Literal

from pydantic import Field

from cgad.config.base import Section

TOLERANCE = 1e-3


class LinearConfig(Section):
    """Each signal regressed on its parents and its own past, together and apart."""

    kind: Literal["linear"] = "linear"
    own_lags: int = Field(2, ge=0, le=16)
    """How many of its own earlier rows a signal is regressed on, whatever the graph says."""
    min_gain: float = Field(0.02, ge=0, lt=1)
    """The share of the otherwise unexplained variance that a parent must explain to be used."""
    tolerance: float = Field(TOLERANCE, ge=0, le=1)
    """The error that any reading may have, as a share of its signal's level."""
