"""How a table is written: what reading it showed, and what a model keeps for later files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from cgad.core.series import StateDict
from cgad.io.columns.cells import Style
from cgad.io.columns.statistics import style_of
from cgad.io.series_names import SeriesNames


@dataclass(frozen=True)
class Schema:
    """Decides what a short scoring file leaves open. What a file itself proves comes first."""

    names: tuple[str, ...] = ()
    """The signals. None of them is taken for a time, an index or a row of data."""
    states: tuple[str, ...] = ()
    """The signals that are text."""
    styles: dict[str, Style] = field(default_factory=dict)
    order: str | None = None
    """The order of day, month and year."""
    offsets: Sequence[Sequence[int]] = ()
    """The offsets from UTC that the timestamps carry, as ``time.local.Offsets``."""
    series: SeriesNames = field(default_factory=SeriesNames)
    """How the series of a long table are named."""
    legacy: bool = False
    """Whether it was stored without ``series``. Its files are then read as they were in training:
    no unit is converted, a series is named by its tag alone, and the code page is
    guessed as it was then."""
    converted: dict[str, list[str]] = field(default_factory=dict, compare=False)
    """For each column that reading rescaled, the units it was converted from. It is not stored."""

    @property
    def plain(self) -> Style:
        """The style of a signal that has none in ``styles``."""
        return Style(converts=not self.legacy)

    def with_units(self, units: Mapping[str, str]) -> Self:
        """With the units that the user set, for the signals that training gave none."""
        given = {name: style_of(name, self.styles, units) for name in units if name in self.names}
        return replace(self, styles=self.styles | given)

    def state_dict(self) -> StateDict:
        styles = self.styles.items()
        series = [] if self.legacy else [list(self.series.keys), _as_pairs(self.series.labels)]
        optional = {"offsets": self.offsets, "series": series}
        return {
            "names": list(self.names),
            "states": list(self.states),
            "styles": [[name, *style[: 3 if style.converts else 2]] for name, style in styles],
            "order": self.order,
        } | {key: value for key, value in optional.items() if value}

    @classmethod
    def load(cls, stored: StateDict) -> Self:
        styles = {name: Style(mark, unit, any(new)) for name, mark, unit, *new in stored["styles"]}
        names, states = tuple(stored["names"]), tuple(stored["states"])
        keys, labels = stored.get("series", ((), ()))
        series = SeriesNames(tuple(keys), {name: dict(pairs) for name, pairs in labels})
        offsets, legacy = stored.get("offsets", ()), "series" not in stored
        return cls(names, states, styles, stored["order"], offsets, series, legacy)


def _as_pairs(labels: dict[str, dict[str, str]]) -> list[object]:
    """Users' text is stored in lists, never as the key of a state dict."""
    return [[name, list(map(list, own.items()))] for name, own in labels.items()]


NO_SCHEMA = Schema()
