"""The settings of format 1 that the presets have since changed.

A run or a fleet is continued with the command that started it. That command now expands to other
settings, and must still be recognised.
"""

from typing import Any

from cgad.config import Config, load_config, presets
from cgad.config.load import PAPERS, gives_views

_FORMAT_1: dict[str, dict[str, Any]] = {
    "data": {"recognise": False},
    "discovery": {"orient": False, "min_confidence": 0.0, "threshold": 0.1},
    "model": {
        "tolerance": 0.001,
        "terms": (),
        "incidents": 0.0,
        "networks": "cvae",
        "quick_test": False,
    },
    "scoring": {"views": ("mechanism", "parents", "past")},
}
"""By section and key: the value that format 1 stored, or implied by lacking the key."""


def as_in_format_1(config: Config, stored: Config) -> Config:
    """``config`` with the values of format 1 wherever it differs from ``stored`` only by a preset.

    A value that no preset gives is the user's own choice and stays, so that it is never ignored.
    """
    config = _as_published(config, stored)
    offered = [load_config(name) for name in presets()]
    sections = {}
    for name, values in _FORMAT_1.items():
        new, old = getattr(config, name), getattr(stored, name)
        alike = [getattr(each, name) for each in offered if type(getattr(each, name)) is type(new)]
        reverted = {
            key: value
            for key, value in values.items()
            if key in type(new).model_fields
            and getattr(old, key, None) == value
            and any(getattr(each, key) == getattr(new, key) for each in alike)
        }
        sections[name] = new.model_copy(update=reverted)
    return config.model_copy(update=sections)


def _as_published(config: Config, stored: Config) -> Config:
    """In format 1, ``cvae`` and ``te-gcn`` had the settings that their ``-paper`` presets keep."""
    if not gives_views(config) or gives_views(stored):
        return config
    pairs = [(load_config(name), load_config(paper)) for name, paper in PAPERS.items()]
    today, paper = next(pair for pair in pairs if pair[0].model.kind == config.model.kind)
    sections = {}
    for name in ("model", "training"):
        new, old, preset, released = (
            dict(getattr(each, name)) for each in (config, stored, today, paper)
        )
        keys = [key for key in preset if new[key] == preset[key] and old.get(key) == released[key]]
        sections[name] = getattr(config, name).model_copy(update={key: old[key] for key in keys})
    if (config.scoring, stored.scoring) == (today.scoring, paper.scoring):
        sections["scoring"] = paper.scoring
    return config.model_copy(update=sections)
