"""The configuration: frozen sections, and their assembly from presets, files and overrides."""

from cgad.config.load import (
    Layer,
    amend,
    conf_folder,
    load_config,
    parse_settings,
    presets,
    read_yaml,
)
from cgad.config.root import Config

__all__ = [
    "Config",
    "Layer",
    "amend",
    "conf_folder",
    "load_config",
    "parse_settings",
    "presets",
    "read_yaml",
]
