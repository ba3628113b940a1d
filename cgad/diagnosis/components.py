"""Groups of signals, such as the sensors of one pump or the metrics of one service."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from cgad.core.notes import listing
from cgad.core.series import Array
from cgad.errors import ConfigError


class Components(NamedTuple):
    """A signal in no group is a component by itself, so that its fault is not hidden."""

    names: pd.Index
    """In alphabetical order."""
    members: Array
    """[components, signals], True where the signal belongs to the component."""

    @classmethod
    def of(cls, setting: str | Mapping[str, Sequence[str]], signals: Sequence[str]) -> Self:
        """From ``diagnosis.components``, which must apply to these signals."""
        groups = _matched(setting, signals) if isinstance(setting, str) else setting
        position = {name: at for at, name in enumerate(signals)}
        grouped = {signal for group in groups.values() for signal in group}
        if unknown := sorted(grouped - {*position}):
            raise ConfigError(
                f"diagnosis.components names {listing(unknown)}, which the signals do not. "
                f"Choose from {listing(signals)}."
            )
        alone = {*position} - grouped
        names = sorted({*groups, *alone})
        members = np.zeros((len(names), len(signals)), dtype=bool)
        for row, name in zip(members, names, strict=True):
            group = [*groups.get(name, ()), *({name} & alone)]
            row[[position[signal] for signal in group]] = True
        return cls(pd.Index(names), members)

    def pairs(self) -> Array:
        """[signals, signals], True for two different signals that share a component."""
        shared = self.members.T.astype(float) @ self.members > 0
        return np.asarray(shared & ~np.eye(len(shared), dtype=bool))

    def strengths(self, causes: Array) -> Array:
        """[components], the root of the summed squares of their signals' strengths.

        Several disturbed signals say more than one, but many quiet ones add next to nothing.
        """
        return np.asarray(np.sqrt(self.members @ causes**2))


def _matched(pattern: str, signals: Sequence[str]) -> dict[str, list[str]]:
    """By the first group that took part in the match, or else by the whole match."""
    groups: dict[str, list[str]] = {}
    for signal in signals:
        match = re.search(pattern, signal)
        if match and (name := next(filter(None, match.groups()), match[0])):
            groups.setdefault(name, []).append(signal)
    if not groups:
        raise ConfigError(
            f"The pattern {pattern!r} of diagnosis.components finds no component in the names "
            f"{listing(signals)}. For names like pump1_flow, write '^([^_]+)_'."
        )
    return groups
