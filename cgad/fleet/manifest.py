"""The file that marks a fleet folder, and says how its tables are split into entities."""

import json
from pathlib import Path

from cgad.config.data import DataConfig
from cgad.errors import ModelError
from cgad.io.schema import Schema
from cgad.storage import has_model
from cgad.storage.state_dicts import check_format, reading, write_json

FORMAT = "cgad fleet"
FORMAT_VERSION = 1
MANIFEST = "fleet.json"
SCHEMA_KEY = "habits"
"""The name under which format 1 stores the schema."""


def create_fleet(
    folder: Path, column: str | None, data: DataConfig, schema: Schema, overwrite: bool
) -> None:
    if has_model(folder):
        raise ModelError(f"{folder} holds a single model. Choose another folder for the fleet.")
    # Each model keeps its own, so that those of format 1 can stand beside later ones.
    data = data.model_copy(update={"recognise": False})
    if (folder / MANIFEST).exists() and not overwrite and open_fleet(folder)[:2] != (column, data):
        raise ModelError(
            f"{folder} holds a fleet with another --entity or other data.* settings. Choose "
            "another folder, or replace it with --overwrite."
        )
    settings = data.model_dump(mode="json", exclude_defaults=True)
    header = {"format": FORMAT, "format_version": FORMAT_VERSION}
    content = {"entity": column, "data": settings, SCHEMA_KEY: schema.state_dict()}
    write_json(folder / MANIFEST, header | content)


def open_fleet(folder: Path) -> tuple[str | None, DataConfig, Schema]:
    """The entity column, the settings for reading files, and how the training files were read."""
    if not (folder / MANIFEST).is_file():
        raise ModelError(
            f"No fleet at {folder}: there is no {MANIFEST}. Give the folder that "
            "`cgad fleet train --out` wrote."
        )
    with reading(folder / MANIFEST, "Run `cgad fleet train` again with --overwrite."):
        content = json.loads((folder / MANIFEST).read_bytes())
        check_format(content, FORMAT, FORMAT_VERSION, folder)
        data = DataConfig.model_validate(content["data"])
        return content["entity"], data, Schema.load(content[SCHEMA_KEY])


def reads_as_released(folder: Path) -> bool:
    """Whether the folder holds a fleet whose models need their tables read as ``Schema.legacy``."""
    try:
        return open_fleet(folder)[2].legacy
    except ModelError:
        return False
