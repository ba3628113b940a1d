"""The configuration: frozen sections, and their assembly from presets, files and overrides."""

from cgad.config.load import (
    Layer,
    all_presets,
    amend,
    conf_folder,
    load_config,
    merged,
    parse_settings,
    presets,
    read_yaml,
)
from cgad.config.root import Config

__all__ = [
    "Config",
    "Layer",
    "all_presets",
    "amend",
    "conf_folder",
    "load_config",
    "merged",
    "parse_settings",
    "presets",
    "read_yaml",
]
