"""Settings of the forecaster and the autoencoders."""

from typing import Literal, Self

from pydantic import Field, model_validator

from cgad.config.base import MAX_LAG, Section


class ForecasterConfig(Section):
    """A graph and temporal convolution network that predicts the next row."""

    kind: Literal["forecaster"] = "forecaster"
    window: int = Field(15, ge=1, le=MAX_LAG)
    """How many earlier rows a prediction sees."""
    blocks: int = Field(3, ge=1, le=6)
    """Blocks of temporal and graph convolution."""
    channels: int = Field(16, ge=4, le=512, multiple_of=4)
    """Channels per signal. Skips and the inner graph layer have twice as many."""
    dilation: int = Field(1, ge=1, le=3)
    """The factor by which the temporal kernels spread from each block to the next."""
    gcn: bool = True
    """Pass messages along the graph. Off, each signal is predicted from its own past."""
    parents_head: bool = False
    """Add a second head that predicts each signal from its parents alone, and start both from
    least squares along the graph. Both then read the parents' current row too, and the blocks
    have no layer normalisation, so that overlapping windows share their work."""
    incidents: float = Field(0.0, ge=0, le=0.2)
    """With `parents_head`, the largest share of the training rows left out as incidents."""
    adjacency: Literal["auto", "dense", "sparse"] = "auto"
    """How the graph is held, which changes only the speed. `auto` chooses by its density."""

    @model_validator(mode="after")
    def _incidents_need_regressions(self) -> Self:
        if self.incidents and not self.parents_head:
            raise ValueError("incidents needs parents_head. Without it, use cleaning.share")
        return self


class _AutoencoderConfig(Section):
    window: int = Field(1, ge=1, le=MAX_LAG)
    """How many rows, ending at the scored one, are encoded together."""
    latent: int | None = Field(None, ge=1, le=4096)
    """The size of the code; null is a quarter of the signals, rounded up."""


class AeConfig(_AutoencoderConfig):
    """An autoencoder, scored by its mean squared reconstruction error."""

    kind: Literal["ae"] = "ae"
    layers: int = Field(2, ge=0, le=16)
    """Hidden layers on each side of the code, whose widths change by a constant factor."""


class VaeConfig(_AutoencoderConfig):
    """A variational autoencoder, scored by the negative log-likelihood of the window."""

    kind: Literal["vae"] = "vae"
    layers: int = Field(2, ge=0, le=16)
    """Hidden layers on each side of the code, whose widths change by a constant factor."""
    samples: int = Field(64, ge=1, le=4096)
    """Draws of the code, stored with the model, over which the likelihood is estimated."""


class LstmVaeConfig(_AutoencoderConfig):
    """A recurrent variational autoencoder, scored by the negative log-likelihood of the row."""

    kind: Literal["lstm_vae"] = "lstm_vae"
    window: int = Field(10, ge=1, le=MAX_LAG)
    """How many rows, ending at the scored one, are encoded together."""
    hidden: int = Field(32, ge=1, le=4096)
    """The size of each LSTM's state."""
    samples: int = Field(64, ge=1, le=4096)
    """Draws of the code, stored with the model, over which the likelihood is estimated."""


AutoencoderConfig = AeConfig | VaeConfig | LstmVaeConfig
NeuralModels = ForecasterConfig | AutoencoderConfig
