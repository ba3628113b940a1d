"""Settings of the forecaster and the autoencoders."""

from typing import Literal

from cgad.config.base import Section


class ForecasterConfig(Section):
    kind: Literal["forecaster"] = "forecaster"


class AeConfig(Section):
    kind: Literal["ae"] = "ae"


NeuralModels = ForecasterConfig | AeConfig
