"""Settings of the linear mechanisms."""

from typing import Literal

from cgad.config.base import Section


class LinearConfig(Section):
    kind: Literal["linear"] = "linear"
