"""Settings of graph discovery."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cgad.config.base import MAX_LAG, Lag, Section, Share


class SearchConfig(Section):
    """What all searches share."""

    min_confidence: float = Field(0.0, ge=0, le=1)
    """Links of lower confidence leave the graph's links, and stay only as predictors."""


class SameRowSearchConfig(SearchConfig):
    """What the searches that find same-row links share."""

    orient: bool = False
    """Direct same-row links by non-Gaussianity, keeping only directions that survive resampling.
    GES then also weighs the links of slow signals on means of 2 to 16 rows."""


class ConstraintSearchConfig(SameRowSearchConfig):
    """What the searches by independence tests share."""

    max_lag: Lag = 2
    """The longest lag searched, in rows."""
    test: Literal["parcorr", "robust_parcorr"] = "parcorr"
    """Partial correlation of the values, or of their normal scores, for skewed signals."""
    unoriented: Literal["both", "drop"] = "both"
    """Whether a same-row link of unknown direction is used both ways or dropped."""
    screen: Literal["auto", "always", "never"] = "auto"
    """When to screen the candidate parents first; `auto` does where the full search is too slow."""
    candidates: int = Field(8, ge=1, le=24)
    """The lagged candidates that screening keeps per signal; it keeps half as many same-row."""


class PcmciPlusConfig(ConstraintSearchConfig):
    """PCMCI+: lagged links, and same-row links oriented where the data allow."""

    kind: Literal["pcmci_plus"] = "pcmci_plus"
    alpha: Share | Literal["auto"] = 0.01
    """The significance level of every test (tigramite's `pc_alpha`); `auto` chooses it by AIC."""


class PcmciConfig(ConstraintSearchConfig):
    """PCMCI: lagged links, and same-row links without a direction."""

    kind: Literal["pcmci"] = "pcmci"
    alpha: Share = 0.01
    """The significance level at which a link is kept."""
    pc_alpha: Share | Literal["auto"] | None = None
    """The level at which conditions are chosen, by default `alpha`; `auto` chooses it by AIC."""
    same_row: bool = True
    """Whether same-row links are searched too."""
    spectrum: bool = False
    """Subsample the rows, and choose the lag (at most `max_lag` such rows), from the spectra."""


class PcConfig(ConstraintSearchConfig):
    """The order-independent PC algorithm over lagged and same-row candidates."""

    kind: Literal["pc"] = "pc"
    alpha: Share = 0.01
    """The significance level of every test."""


class GesConfig(SameRowSearchConfig):
    """Greedy equivalence search over lagged and same-row candidates."""

    kind: Literal["ges", "fges"] = "fges"
    max_lag: Lag = 2
    """The longest lag searched, in rows."""
    score: Literal["bic", "kernel"] = "bic"
    """Linear Gaussian BIC, or the generalised kernel score (small problems, extra `kernel`)."""
    penalty_discount: float = Field(2.0, gt=0, le=10_000)
    """What BIC's penalty is multiplied by; larger gives fewer links."""
    max_degree: int = Field(10, ge=1, le=1000)
    """The most links at one signal: its parents, and its children in the same row."""
    unoriented: Literal["dag", "both", "drop"] = "dag"
    """Links of unknown direction follow one DAG of the equivalence class, go both ways, or go."""


class GrangerLassoConfig(SearchConfig):
    """The support of a lasso regression of each signal on the past of all."""

    kind: Literal["granger_lasso"] = "granger_lasso"
    max_lag: int = Field(2, ge=1, le=MAX_LAG)
    """The longest lag searched, in rows."""
    penalty: Annotated[float, Field(gt=0, le=1)] | Literal["bic"] = "bic"
    """The lasso penalty on standardised signals; `bic` chooses it for each signal."""


class TransferEntropyConfig(SearchConfig):
    """Links where one signal's past tells of another's present beyond that one's own past."""

    kind: Literal["transfer_entropy"] = "transfer_entropy"
    max_lag: int = Field(1, ge=1, le=MAX_LAG)
    """The longest lag of the source, in rows; each lag is tested by itself."""
    estimator: Literal["kraskov", "pyif"] = "kraskov"
    """Our Kraskov estimator, or pyif's (extra `pyif`)."""
    neighbours: int = Field(3, ge=1, le=50)
    """The k of the nearest-neighbour estimate."""
    chunk_rows: int = Field(2000, ge=100, le=20_000)
    """The most rows in one estimate."""
    chunks: int = Field(15, ge=1, le=1000)
    """The most chunks that the estimate is averaged over."""
    threshold: Annotated[float, Field(ge=0, le=100)] | Literal["auto"] = "auto"
    """Links above this many nats are kept, unless `alpha` is set. The paper has 0.1; `auto` also
    gives a signal that has none its strongest sources, if they beat time-shifted ones."""
    alpha: Share | None = None
    """If set, keep the links that beat time-shifted sources at this significance level."""


class NoDiscoveryConfig(Section):
    """No links: every signal stands alone."""

    kind: Literal["none"] = "none"


class FullGraphConfig(Section):
    """Every signal drives every other, and itself."""

    kind: Literal["full"] = "full"
    max_lag: Lag = 2
    """The longest lag, in rows."""
    same_row: bool = True
    """Whether signals are linked within a row too, both ways."""


DiscoveryConfig = (
    PcmciPlusConfig
    | PcmciConfig
    | PcConfig
    | GesConfig
    | GrangerLassoConfig
    | TransferEntropyConfig
    | NoDiscoveryConfig
    | FullGraphConfig
)


class LinkRule(Section):
    """A link, written `{source: a, target: b, lag: 1}`, `[a, b, 1]` or `a -> b`."""

    source: str
    """The signal that drives."""
    target: str
    """The signal that is driven."""
    lag: Lag | None = None
    """The lag in rows; any lag if left out."""

    @model_validator(mode="before")
    @classmethod
    def _read_short_forms(cls, value: Any) -> Any:
        if isinstance(value, str):
            value = [name.strip() for name in value.split("->")]
            if len(value) != 2:
                raise ValueError("write a link as 'a -> b', or as [source, target, lag]")
        if isinstance(value, list | tuple):
            if len(value) not in (2, 3):
                raise ValueError("write a link as [source, target] or [source, target, lag]")
            return dict(zip(("source", "target", "lag"), value, strict=False))
        return value

    def covers(self, source: str, target: str, lag: int | None) -> bool:
        """Whether the rule speaks of this link."""
        return (self.source, self.target) == (source, target) and self.lag in (None, lag)


class GraphConfig(Section):
    """What the user knows about the graph."""

    required: tuple[LinkRule, ...] = ()
    """Links that the graph must hold. One with no lag, if not found, gets the shortest allowed."""
    forbidden: tuple[LinkRule, ...] = ()
    """Links that the graph must not hold."""

    @model_validator(mode="after")
    def _check_own_links(self) -> Self:
        for rule in self.required:
            if rule.source == rule.target and rule.lag == 0:
                raise ValueError(f"{rule.source!r} cannot drive itself at lag 0; give a lag of 1")
        return self

    def forbids(self, source: str, target: str, lag: int | None) -> bool:
        """Whether this link is forbidden; with no lag, whether it is at every lag."""
        return any(rule.covers(source, target, lag) for rule in self.forbidden)
