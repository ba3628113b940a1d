"""The model folder: a manifest, and a file of arrays named after the manifest's checksum.

New arrays are written beside the old ones, and replacing the manifest switches over in one
step. So at any moment the folder holds one whole model.
"""

import json
import os
import re
from pathlib import Path

from cgad.config import Config
from cgad.config.plugins import PluginConfig
from cgad.config.root import built_in_kinds, find_plugin
from cgad.core import notes
from cgad.core.excerpt import Excerpt
from cgad.core.files import replacing
from cgad.core.series import StateDict
from cgad.diagnosis import Diagnoser
from cgad.errors import ConfigError, ModelError
from cgad.graph import dump_graph, load_graph
from cgad.models.registry import create_model
from cgad.pipeline import Pipeline
from cgad.preprocessing import Preparer
from cgad.scoring.base import Scorer
from cgad.scoring.calibration import Calibration, create_scorer
from cgad.storage.legacy.migrations import from_format_1
from cgad.storage.state_dicts import check_format, reading, seal, unseal, write_json

FORMAT = "cgad model"
FORMAT_VERSION = 2
MANIFEST = "manifest.json"

_ARRAYS = re.compile(r"arrays-[0-9a-f]{16}\.safetensors")


def has_model(folder: Path) -> bool:
    return (folder / MANIFEST).exists()


def check_free(folder: Path, overwrite: bool) -> None:
    """Refuse a place where a model cannot be saved, before any work is spent on it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir():
        raise ModelError(f"{existing} is a file, and a model needs a folder. Choose another path.")
    if not os.access(existing, os.W_OK):
        raise ModelError(f"{existing} cannot be written to. Choose another folder.")
    if has_model(folder) and not overwrite:
        raise ModelError(
            f"{folder} already holds a model. Choose another folder, or replace it with "
            "--overwrite (overwrite=True in Python)."
        )


def save_model(
    folder: Path, pipeline: Pipeline, origin: StateDict, overwrite: bool = False
) -> None:
    """``origin`` is what the pipeline was made from, beyond its configuration."""
    check_free(folder, overwrite)
    manifest, blob = seal({"origin": origin, **_state_dict(pipeline)}, FORMAT, FORMAT_VERSION)
    arrays = _arrays_file(folder, manifest["checksum"])
    with replacing(arrays) as draft:
        draft.write_bytes(blob)
    write_json(folder / MANIFEST, manifest)
    for old in folder.iterdir():
        if old != arrays and _ARRAYS.fullmatch(old.name):
            old.unlink()


def load_model(folder: Path) -> tuple[Pipeline, StateDict]:
    """The pipeline in a folder, and its origin."""
    if not has_model(folder):
        found = f"has no {MANIFEST}" if folder.is_dir() else "is not a folder"
        found = found if folder.exists() else "does not exist"
        raise ModelError(
            f"No model at {folder}: it {found}. Give the folder that `cgad train --out` wrote."
        )
    with reading(folder, "Restore the model folder from a copy, or train again."):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        check_format(manifest, FORMAT, FORMAT_VERSION, folder)
        stored = unseal(manifest, _arrays_file(folder, manifest["checksum"]).read_bytes())
        if manifest["format_version"] == 1:
            stored = from_format_1(stored)
        require_plugin(stored["configuration"], folder, stored.get("plugin"))
        return _pipeline(stored), stored["origin"]


def require_plugin(configuration: StateDict, path: Path, record: StateDict | None = None) -> None:
    """Say which plug-in a stored configuration needs, if that is missing or no longer fits."""
    section = configuration["model"]
    if (name := section["kind"]) in built_in_kinds():
        return
    package, version = (record["package"], record["version"]) if record else (None, None)
    needed = f"{path} needs the plug-in network {name!r}"
    needed += f" of the package {package} {version}" if package else ""
    try:
        if (plugin := find_plugin(section)) is None:
            raise ConfigError(
                "Install its package, or call "
                f"cgad.lightning.register_network({name!r}, ITS_CLASS) before loading."
            )
        if unknown := set(section) - set(plugin.settings().model_fields):
            raise ConfigError(f"The one that is here does not take {notes.listing(unknown)}.")
    except ConfigError as error:
        raise ModelError(f"{needed}. {error}") from error
    if package and plugin.package and (package, version) != (plugin.package, plugin.version):
        notes.note(f"{needed}, and gets that of {plugin.package} {plugin.version}.")


def fingerprint(pipeline: Pipeline) -> str:
    """Names a model by its signals and links, which fix what a stream's state means.

    It leaves out the calibration, so that a monitor keeps its state over a change of risk.
    """
    structure = {
        "signals": pipeline.preparer.signals.state_dict(),
        "links": [link[:3] for link in (*pipeline.graph.links, *pipeline.graph.predictors)],
        "methods": [pipeline.config.model.kind, pipeline.config.scoring.kind],
        "history": pipeline.model.history,
    }
    return seal(structure, FORMAT, 1)[0]["checksum"]


def _arrays_file(folder: Path, checksum: str) -> Path:
    name = f"arrays-{checksum[:16]}.safetensors"
    if not _ARRAYS.fullmatch(name):
        raise ValueError("its checksum is not one")
    return folder / name


def _plugin_record(section: object) -> StateDict:
    """Tells the reader what to install. Nothing is imported by it."""
    if not isinstance(section, PluginConfig):
        return {}
    return {"plugin": {key: getattr(section.plugin, key) for key in ("name", "package", "version")}}


def _state_dict(pipeline: Pipeline) -> StateDict:
    return {
        **_plugin_record(pipeline.config.model),
        "configuration": pipeline.config.model_dump(mode="json"),
        "signals": pipeline.preparer.state_dict(),
        "graph": dump_graph(pipeline.graph),
        "model": pipeline.model.state_dict(),
        "calibration": pipeline.calibration.state_dict(),
        "diagnosis": pipeline.diagnoser.state_dict(),
        "excerpt": pipeline.excerpt and pipeline.excerpt.state_dict(),
    }


def _pipeline(stored: StateDict) -> Pipeline:
    config = Config.model_validate(stored["configuration"])
    preparer = Preparer.load(stored["signals"], config.data)
    signals, graph = preparer.signals, load_graph(stored["graph"])
    model = create_model(config.model, signals, graph)
    model.load(stored["model"])
    if config.scoring.kind == "multiscale" and "norms" in stored["calibration"]["scorer"]:
        from cgad.storage.legacy.scorer import Format1Scorer

        scorer: Scorer = Format1Scorer(config.scoring, signals, model.signed)
    else:
        scorer = create_scorer(config, signals, model.signed)
    calibration = Calibration.load(stored["calibration"], config, scorer)
    diagnoser = Diagnoser.load(stored["diagnosis"], config.diagnosis, model)
    excerpt = Excerpt.load(stored["excerpt"], signals) if stored.get("excerpt") else None
    return Pipeline(config, preparer, graph, model, calibration, diagnoser, excerpt)
