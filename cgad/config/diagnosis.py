"""Settings of diagnosis."""

from typing import Literal

from cgad.config.base import Section


class PropagationConfig(Section):
    kind: Literal["propagation"] = "propagation"


DiagnosisConfig = PropagationConfig
