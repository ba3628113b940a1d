"""Settings for reading and preparing tables."""

from cgad.config.base import Section


class DataConfig(Section):
    time: str | None = None
    label: str | None = None
    run: str | None = None
    ignore: tuple[str, ...] = ()
