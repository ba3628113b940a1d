"""What training taught about the user's files."""

import json
from dataclasses import dataclass, field
from typing import Self

import pandas as pd

from cgad.config.data import DataConfig
from cgad.core.series import StateDict
from cgad.io.cells import Style

# Keys of ``DataFrame.attrs``. Their values are text, because pandas copies them at every step.
_HOW_READ = "cgad.read"
_SHAPED = "cgad.shaped"


@dataclass(frozen=True)
class Schema:
    """Settles what a short scoring file leaves open. What a file itself proves comes first."""

    names: tuple[str, ...] = ()
    """The signals. None of them is taken for a time, an index or a row of data."""
    states: tuple[str, ...] = ()
    """The signals that are text."""
    styles: dict[str, Style] = field(default_factory=dict)
    order: str | None = None
    """The order of day, month and year."""

    def state_dict(self) -> StateDict:
        return {
            "names": list(self.names),
            "states": list(self.states),
            "styles": [[name, *style] for name, style in self.styles.items()],
            "order": self.order,
        }

    @classmethod
    def load(cls, tree: StateDict) -> Self:
        styles = {name: Style(decimal, unit) for name, decimal, unit in tree["styles"]}
        return cls(tuple(tree["names"]), tuple(tree["states"]), styles, tree["order"])

    def attach(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Let a table carry how it was read, for training to keep."""
        frame.attrs[_HOW_READ] = json.dumps(self.state_dict())
        return frame

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        return cls.load(json.loads(frame.attrs[_HOW_READ])) if _HOW_READ in frame.attrs else cls()


NO_SCHEMA = Schema()


def _shaping(config: DataConfig) -> str:
    asked = (config.transpose, config.tag, config.value, config.resample)
    return repr(asked) if any(asked) else ""


def mark_shaped(frame: pd.DataFrame, config: DataConfig) -> pd.DataFrame:
    """Mark a table as already transposed, widened and resampled as these settings ask."""
    if shaping := _shaping(config):
        frame.attrs[_SHAPED] = shaping
    return frame


def is_shaped(frame: pd.DataFrame, config: DataConfig) -> bool:
    return frame.attrs.get(_SHAPED) == _shaping(config)
