"""Settings of the per-signal density models."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cgad.config.base import MAX_LAG, MAX_SIGNALS, Section, Share
from cgad.config.linear import LinearConfig

Width = Annotated[int, Field(ge=1, le=1024)]


class HybridConfig(LinearConfig):
    """Linear mechanisms, each corrected by a network where that wins on held-out rows."""

    kind: Literal["hybrid"] = "hybrid"  # type: ignore[assignment]
    min_rows: int = Field(2000, ge=100, le=10**9)
    """With fewer training rows no network is tried, since none could prove a gain."""
    max_rows: int = Field(8000, ge=100, le=10**9)
    """The most rows that the networks train on, in blocks spread over the data."""
    networks: Literal["none", "cvae", "convolution", "both"] = "cvae"
    """What competes for each signal: a CVAE of the linear mechanism's inputs, or a temporal
    convolution over its parents' history."""
    quick_test: bool = False
    """Train a network only where a regression on random features finds something left to learn."""


class MechanismsConfig(Section):
    """One conditional density for each signal, given its parents in the graph."""

    kind: Literal["mechanisms"] = "mechanisms"
    mechanism: Literal["cvae", "ckde", "mlp", "kmn"] = "cvae"
    """Conditional VAE, conditional KDE, Gaussian MLP or kernel mixture network."""
    ckde_below: int = Field(0, ge=0, le=MAX_SIGNALS)
    """Signals with fewer parents than this get a conditional KDE instead."""
    window: int = Field(1, ge=1, le=MAX_LAG)
    """How many rows of each parent a mechanism sees, from the link's lag backwards."""
    roots: Literal["kde", "autoregression", "cnn", "iforest", "ae", "vae", "lstm_vae", "none"] = (
        "kde"
    )
    """The model of signals without parents; `none` leaves them unwatched."""
    root_window: int = Field(10, ge=1, le=MAX_LAG)
    """The rows that `autoregression`, `cnn` and `lstm_vae` look back over."""
    score: Literal["likelihood", "tail", "reconstruction", "residual"] = "likelihood"
    """-log of the density, of its held-out tail probability, or of the reconstruction error's; or
    the signed distance from the density's mean, with and without the signal's own past."""
    incidents: float = Field(0.0, ge=0, le=0.2)
    """With `score: residual`, the largest share of the training rows left out as incidents."""
    level: Share = 1e-4
    """Under `threshold.kind: paper`, a tail probability below this is an alarm."""
    hidden: tuple[Width, ...] = Field((16, 16), min_length=1, max_length=16)
    """The widths of the layers that read the parents."""
    latent: int = Field(1, ge=1, le=32)
    """The size of the CVAE's latent variable."""
    components: int = Field(32, ge=2, le=1024)
    """The CVAE's quadrature points, or the kernel mixture network's kernels."""
    samples: int = Field(2000, ge=10, le=1_000_000)
    """The most training rows that a KDE keeps."""
    bandwidth: Literal["held_out", "reference"] = "held_out"
    """A KDE's bandwidth: the normal reference rule, or its multiple that fits held-out rows."""

    @model_validator(mode="after")
    def _residuals_need_networks(self) -> Self:
        kernels = self.mechanism == "ckde" or self.ckde_below
        if self.score == "residual" and (kernels or self.roots != "kde"):
            raise ValueError(
                "score residual gives every signal a network and watches the roots itself, so "
                "it takes no ckde, ckde_below or roots. Choose another score"
            )
        if self.incidents and self.score != "residual":
            raise ValueError("incidents needs score residual. With another, use cleaning.share")
        return self


class KdeConfig(Section):
    """One kernel density of whole rows, with no graph."""

    kind: Literal["kde"] = "kde"
    samples: int = Field(4000, ge=10, le=1_000_000)
    """The most training rows kept."""


MechanismModels = HybridConfig | MechanismsConfig | KdeConfig
