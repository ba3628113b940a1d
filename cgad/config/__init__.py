"""The configuration: frozen sections, and their assembly from presets, files and overrides."""

from cgad.config.root import Config

__all__ = ["Config"]
