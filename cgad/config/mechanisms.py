"""Settings of the per-signal density models."""

from typing import Literal

from cgad.config.base import Section


class HybridConfig(Section):
    kind: Literal["hybrid"] = "hybrid"


class MechanismsConfig(Section):
    kind: Literal["mechanisms"] = "mechanisms"


class KdeConfig(Section):
    kind: Literal["kde"] = "kde"


MechanismModels = HybridConfig | MechanismsConfig | KdeConfig
