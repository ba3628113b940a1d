"""Naming Prometheus's series by the labels that tell them apart."""

import json
import re
from collections.abc import Collection, Iterable, Sequence

from cgad.io.series_names import distinguishing_keys
from cgad.monitor.sources.promql import Labels

_PAIR = re.compile(r'([^{,=]+)=("(?:[^"\\]|\\.)*")')


def spelled(metric: str, labels: Labels, keys: Iterable[str] | None = None) -> str:
    """As a selector, such as ``load{host="a"}``, with these labels only."""
    chosen = sorted(labels if keys is None else set(keys).intersection(labels))
    pairs = ",".join(f"{key}={json.dumps(labels[key], ensure_ascii=False)}" for key in chosen)
    return f"{metric}{{{pairs}}}" if pairs else metric


def name_series(
    new: Sequence[tuple[str, Labels]],
    named: Sequence[tuple[str, Labels, str]] = (),
    wanted: Collection[str] = (),
) -> list[str]:
    """A name for each new series, given as metric and labels, of one entity.

    Those already ``named`` keep their names. A series takes the name that a model ``wanted``,
    if it is the only one whose labels fit it.
    """
    taken, names = {name for *_, name in named}, {}
    for name in sorted(set(wanted) - taken, key=len, reverse=True):
        fitting = [at for at, one in enumerate(new) if at not in names and _fits(name, *one)]
        if len(fitting) == 1:
            names[fitting[0]] = name
    taken.update(names.values(), wanted)
    groups: dict[str, list[Labels]] = {}
    for metric, labels in (*(one[:2] for one in named), *new):
        groups.setdefault(metric, []).append(labels)
    keys = {metric: distinguishing_keys(groups[metric]) for metric in {metric for metric, _ in new}}
    for at, (metric, labels) in enumerate(new):
        if at not in names:
            choices = spelled(metric, labels, keys[metric]), spelled(metric, labels)
            name = next((each for each in choices if each not in taken), choices[1])
            while name in taken:
                name += "'"
            taken.add(names.setdefault(at, name))
    return [names[at] for at in range(len(new))]


def _fits(name: str, metric: str, labels: Labels) -> bool:
    keys = [key for key, _ in _PAIR.findall(name[len(metric) :])]
    return name.startswith(metric) and spelled(metric, labels, keys) == name
