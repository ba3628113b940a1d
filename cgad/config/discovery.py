"""Settings of graph discovery."""

from typing import Literal

from cgad.config.base import Section


class PcmciPlusConfig(Section):
    kind: Literal["pcmci_plus"] = "pcmci_plus"


class NoDiscoveryConfig(Section):
    kind: Literal["none"] = "none"


DiscoveryConfig = PcmciPlusConfig | NoDiscoveryConfig


class GraphConfig(Section):
    """What the user knows about the graph."""
