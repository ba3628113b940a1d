"""Settings of the models without a network."""

from typing import Literal, Self

from pydantic import Field, model_validator

from cgad.config.base import Section, Share


class LinksConfig(Section):
    """Least-squares coefficients of the graph's links, followed online (Meli)."""

    kind: Literal["links"] = "links"
    memory: Literal["window", "forgetting", "growing"] = "window"
    """Which rows the coefficients rest on: the latest, fading ones, or all so far (the paper)."""
    window: int = Field(50, ge=2, le=100_000)
    """The rows in the window, or the span of the forgetting."""
    drop_weak: bool = True
    """Leave out the links whose absolute weight is below the graph's mean."""
    drop_steady: bool = False
    """Leave out the links of signals whose deviation is under 1% of their mean."""
    limit: Literal["quantile", "norm"] = "quantile"
    """A link's threshold: a quantile of its normal changes, or their 2-norm (the paper's)."""


class GgmConfig(Section):
    """A sparse autoregression refitted on a sliding window and tied to a reference (Qiu et al.)."""

    kind: Literal["ggm"] = "ggm"
    tie: Literal["neighbourhood", "coefficients"] = "coefficients"
    """What the refit keeps close to the reference: which links exist, or their coefficients."""
    window: int = Field(10, ge=2, le=10_000)
    """The rows in each refit."""
    penalty: float = Field(3.0, gt=0, le=1000)
    """The lasso penalty of the tie, in standard errors of a window's coefficient."""
    trailing: int = Field(0, ge=0, le=100_000)
    """Take as reference this many rows just before the window; 0 takes the training data."""
    score: Literal["kl", "likelihood"] = "kl"
    """The divergence of refit and reference, or each row's likelihood under the reference."""
    level: Share = 0.95
    """The quantile of a signal's normal scores that is its own threshold."""
    solver: Literal["cd", "sgd", "scd", "sgld", "shotgun", "psgd"] = "cd"
    """Coordinate descent, or one of the paper's stochastic solvers."""
    passes: int = Field(100, ge=1, le=100_000)
    """The most passes of the solver over a window; a stochastic one makes them all."""

    @model_validator(mode="after")
    def _reference_outlasts_window(self) -> Self:
        if 0 < self.trailing < self.window:
            raise ValueError("trailing must be 0, or at least as long as window")
        return self


class PcaConfig(Section):
    """Principal components of a row and, for dynamic PCA, of the rows before it."""

    kind: Literal["pca"] = "pca"
    lags: int = Field(0, ge=0, le=100)
    """The earlier rows set beside each row."""
    variance: Share = 0.95
    """The share of the variance that the kept components explain."""
    statistic: Literal["t2", "q", "both"] = "both"
    """Hotelling's T², the squared residual Q, or their sum, each over its 99% training quantile."""


class IsolationForestConfig(Section):
    """An isolation forest over whole rows."""

    kind: Literal["iforest"] = "iforest"
    trees: int = Field(100, ge=1, le=10_000)
    """The number of trees."""
    sample: int = Field(256, ge=2, le=100_000)
    """The most training rows in one tree."""


class MahalanobisConfig(Section):
    """The Mahalanobis distance of a row from the training mean."""

    kind: Literal["mahalanobis"] = "mahalanobis"


class ZscoreConfig(Section):
    """Each signal's distance from its training mean, in standard deviations."""

    kind: Literal["zscore"] = "zscore"
    statistic: Literal["max", "mean_square"] = "max"
    """The row's score: the largest z-score, or the mean of their squares."""
    floor: float = Field(0.0, ge=0, le=1)
    """The least standard deviation of a signal, as a share of its mean."""


ClassicalModels = (
    LinksConfig | GgmConfig | PcaConfig | IsolationForestConfig | MahalanobisConfig | ZscoreConfig
)
