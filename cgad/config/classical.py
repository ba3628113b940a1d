"""Settings of the models without a network."""

from typing import Literal

from cgad.config.base import Section


class LinksConfig(Section):
    kind: Literal["links"] = "links"


class GgmConfig(Section):
    kind: Literal["ggm"] = "ggm"


ClassicalModels = LinksConfig | GgmConfig
