"""State dicts of JSON values and arrays, as strict JSON beside safetensors bytes."""

import hashlib
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from cgad.core.files import replacing
from cgad.core.series import Array, StateDict
from cgad.errors import ModelError


def split(node: Any, arrays: dict[str, Array], path: str = "") -> Any:
    """``node`` as JSON values. Its arrays move to ``arrays``, leaving their names behind."""
    if isinstance(node, np.generic):
        node = node.item()
    if isinstance(node, np.ndarray):
        name = path if path not in arrays else f"{path}#{len(arrays)}"
        arrays[name] = np.array(node, order="C", copy=None)
        return {"$array": name}
    if isinstance(node, float) and not math.isfinite(node):
        return {"$float": str(node)}
    if isinstance(node, dict):
        parts = {key: split(value, arrays, f"{path}/{key}") for key, value in node.items()}
        return {"$dict": parts} if any(str(key).startswith("$") for key in node) else parts
    if isinstance(node, list | tuple):
        return [split(value, arrays, f"{path}/{at}") for at, value in enumerate(node)]
    return node


def join(node: Any, arrays: dict[str, Array]) -> Any:
    """Undo ``split``."""
    if isinstance(node, list):
        return [join(value, arrays) for value in node]
    if not isinstance(node, dict):
        return node
    if "$array" in node:
        return np.array(arrays[node["$array"]])
    if "$float" in node:
        return float(node["$float"])
    return {key: join(value, arrays) for key, value in node.get("$dict", node).items()}


def seal(stored: StateDict, kind: str, version: int) -> tuple[StateDict, bytes]:
    """A header that names the format and vouches for the content, and the arrays' bytes."""
    arrays: dict[str, Array] = {}
    header = {"format": kind, "format_version": version, **split(stored, arrays)}
    header = json.loads(json.dumps(header))
    blob = safetensors.numpy.save(arrays)
    return {**header, "checksum": _checksum(header, blob)}, blob


def check_format(header: StateDict, kind: str, version: int, path: Path) -> None:
    if header["format"] != kind:
        raise ValueError(f"it is not a {kind}")
    if header["format_version"] > version:
        raise ModelError(
            f"{path} was written by a newer cgad: it has format version "
            f"{header['format_version']}, and this one reads up to {version}. Upgrade cgad."
        )


def unseal(header: StateDict, blob: bytes) -> StateDict:
    """Undo ``seal``."""
    content = {key: value for key, value in header.items() if key != "checksum"}
    if _checksum(content, blob) != header["checksum"]:
        raise ValueError("its content does not match its checksum")
    return join(content, safetensors.numpy.load(blob))


def _checksum(header: StateDict, blob: bytes) -> str:
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    digest.update(blob)
    return digest.hexdigest()


@contextmanager
def reading(path: Path, remedy: str) -> Iterator[None]:
    """Turn whatever a damaged file makes go wrong into an error that says so."""
    try:
        yield
    except (ModelError, ImportError):
        raise
    except Exception as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:300]
        raise ModelError(f"{path} is damaged or unreadable: {reason}. {remedy}") from error


def write_json(path: Path, content: Any) -> None:
    """Write JSON values to a file, atomically."""
    with replacing(path) as draft:
        draft.write_text(json.dumps(content, indent=1) + "\n", "utf-8")


def save_state_dict(path: Path, stored: StateDict, kind: str, version: int) -> None:
    """Write one file, atomically: a line of JSON, then the safetensors bytes."""
    header, blob = seal(stored, kind, version)
    with replacing(path) as draft:
        draft.write_bytes(json.dumps(header).encode() + b"\n" + blob)


def load_state_dict(path: Path, kind: str, version: int, remedy: str) -> StateDict:
    """Read what ``save_state_dict`` wrote."""
    with reading(path, remedy):
        line, _, blob = path.read_bytes().partition(b"\n")
        header = json.loads(line)
        check_format(header, kind, version, path)
        return unseal(header, blob)
