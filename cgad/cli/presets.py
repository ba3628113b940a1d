"""``cgad presets``."""

from typing import Annotated

import typer


def command(
    name: Annotated[str | None, typer.Argument(help="A preset to print in full.")] = None,
) -> None:
    """List the presets, or print every setting of one as YAML."""
    import yaml

    from cgad.config import all_presets, load_config

    if name is not None:
        print(yaml.safe_dump(load_config(name).model_dump(mode="json"), sort_keys=False), end="")
        return
    known = all_presets()
    for preset in sorted(known, key=lambda preset: preset not in ("default", "fast")):
        print(f"{preset:<12} {known[preset]}")
