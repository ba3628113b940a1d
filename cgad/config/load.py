"""Assembling a configuration: defaults, then the preset, then each layer in turn."""

import difflib
import re
from collections.abc import Iterable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError

from cgad.config import plugins
from cgad.config.root import Config, find_plugin
from cgad.core.files import PathLike
from cgad.errors import ConfigError

Layer = PathLike | Mapping[str, Any] | None
Root = TypeVar("Root", bound=BaseModel)

MAX_BYTES = 4_000_000
MAX_DEPTH = 16
MAX_VALUES = 500_000
PAPERS = {"cvae": "cvae-paper", "te-gcn": "te-gcn-paper"}
"""For a preset that departs from its paper, the one that does not. That is also what the first
release meant by the name, so the keys that were given with it then keep their effect."""
_BY_SIGNAL = ("kinds", "units")
"""The settings of ``data`` whose keys are the names of signals."""
_QUOTED = re.compile(r""" ?(['"])((?:\\.|(?!\1).)*)\1""")
_TOKEN = re.compile(r"\\?.|<[a-z ]+>")


def conf_folder() -> Path:
    """The folder of presets and experiments: inside an installed package, or beside a checkout."""
    package = Path(__file__).parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def presets() -> dict[str, str]:
    """The name and description of each of cgad's own presets."""
    return {
        path.stem: path.read_text("utf-8").splitlines()[0].lstrip("# ")
        for path in sorted((conf_folder() / "presets").glob("*.yaml"), key=lambda path: path.stem)
    }


def all_presets() -> dict[str, str]:
    """Likewise with those of the plug-ins, none of which is imported."""
    own = presets()
    return own | {name: text for name, text in plugins.descriptions().items() if name not in own}


def load_config(preset: str = "default", *layers: Layer) -> Config:
    """The preset with each layer, a YAML path or a mapping, laid over it.

    Keys may be nested or dotted. Changing a section's ``kind`` drops the section's earlier
    settings, which belong to another method. Layers that ask for what only the published form
    of a method has are laid over the preset of that form, ``NAME-paper``.
    """
    given = [_tree_of(layer) for layer in layers]
    if not isinstance(preset, str) or preset not in PAPERS:
        return _laid_over(preset, given)
    problem = None
    try:
        if gives_views(config := _laid_over(preset, given)):
            return config
    except ConfigError as error:
        problem = error
    try:
        return _laid_over(PAPERS[preset], given)
    except ConfigError as error:
        raise problem or error from None


def gives_views(config: Config) -> bool:
    """Whether these are the settings of a network whose residuals suit the control charts."""
    model = config.model.model_dump()
    suited = model.get("parents_head") or model.get("score") == "residual"
    return bool(suited) and config.threshold.kind != "paper"


def _laid_over(preset: str, given: list[dict[str, Any]]) -> Config:
    base: list[Layer]
    if isinstance(preset, str) and preset in presets():
        base = [conf_folder() / "presets" / f"{preset}.yaml"]
    elif plugin := find_plugin({"kind": preset}):
        base = plugin.layers()
    else:
        raise ConfigError(f"Unknown preset {preset!r}.{_choices(str(preset), all_presets())}")
    tree: dict[str, Any] = {
        name: {"kind": field.get_default(call_default_factory=True).kind}
        for name, field in Config.model_fields.items()
        if field.discriminator
    }
    for layer in (*map(_tree_of, base), *deepcopy(given)):
        _overlay(tree, layer)
    return _validated(tree)


def amend(config: Config, section: str, layer: Layer) -> Config:
    """A trained model's configuration, changed in the one section that may still change."""
    tree, changes = config.model_dump(mode="json"), _tree_of(layer)
    if others := [key for key in changes if key != section]:
        raise ConfigError(
            f"{others[0]!r} is fixed once a model is trained; only {section}.* keys can be set "
            "here. `cgad calibrate --risk` changes the risk."
        )
    _overlay(tree, changes)
    return _validated(tree)


def merged(*layers: Layer) -> dict[str, Any]:
    """The layers as one nested mapping, with nothing checked and no default filled in."""
    tree: dict[str, Any] = {}
    for layer in layers:
        _overlay(tree, _tree_of(layer))
    return tree


def _tree_of(layer: Layer) -> dict[str, Any]:
    if layer is None:
        return {}
    return _nested(layer if isinstance(layer, Mapping) else read_yaml(layer))


def _validated(tree: dict[str, Any]) -> Config:
    return validated(tree, Config)


def validated(tree: dict[str, Any], root: type[Root]) -> Root:
    """Nested settings as a ``root``, or a ``ConfigError`` that names the keys at fault."""
    try:
        return root.model_validate(tree)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(problem, tree, root) for problem in error.errors())
        raise ConfigError("\n".join(list(problems)[:5])) from None


def read_yaml(path: PathLike) -> dict[str, Any]:
    """The mapping in a YAML file."""
    try:
        with Path(path).expanduser().open("rb") as handle:
            text = handle.read(MAX_BYTES + 1)
    except (OSError, TypeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "it is neither a path nor a mapping"
        raise ConfigError(f"Cannot read the configuration {path}: {reason}.") from None
    if len(text) > MAX_BYTES:
        raise ConfigError(f"{path} is over {MAX_BYTES:,} bytes, too large for a configuration.")
    content = _parse(text, str(path))
    if not isinstance(content, dict | None):
        raise ConfigError(f"{path} must hold lines of the form 'key: value'.")
    return content or {}


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """``KEY=VALUE`` strings as a layer. A value stays as typed unless it is plainly not text."""
    layer = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise ConfigError(f"Write {setting!r} as KEY=VALUE, such as threshold.risk=1e-4.")
        value: Any = text
        if text[:1] in ("[", "{") or (len(text) > 1 and text[0] == text[-1] in "'\""):
            value = _parse(text, f"The value of {key}")
        elif text.lower() in ("true", "false", "null"):
            value = yaml.safe_load(text.lower())
        elif text.isdecimal() and len(text) < 20 and str(int(text)) == text:
            value = int(text)
        layer[key.strip()] = value
    return layer


def _parse(text: str | bytes, origin: str) -> Any:
    try:
        _check_events(yaml.parse(text, yaml.SafeLoader), origin)
        return yaml.load(text, _UniqueKeyLoader)
    except _RepeatedKey as error:
        raise ConfigError(f"{origin} is not valid YAML: {error}.") from None
    except (yaml.YAMLError, ValueError, TypeError, KeyError, AttributeError) as error:
        raise ConfigError(f"{origin} is not valid YAML{_yaml_problem(error)}.") from None


def _yaml_problem(error: Exception) -> str:
    """Where and what, without the text itself, since a line may hold a secret."""
    if isinstance(error, yaml.reader.ReaderError):
        return f" at position {error.position}: {error.reason}"
    if not isinstance(error, yaml.MarkedYAMLError):
        return ": a value is not the number or date that it is written as; put it in quotes"
    mark = error.problem_mark or error.context_mark
    where = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
    context = error.context or ""
    if context and error.context_mark and error.context_mark is not mark:
        context += f" from line {error.context_mark.line + 1}"
    said = ", ".join(filter(None, [context, error.problem]))
    # PyYAML quotes its own tokens and single characters, but also an alias or a tag of the text.
    said = _QUOTED.sub(lambda found: found[0] if _TOKEN.fullmatch(found[2]) else "", said)
    return f"{where}: {said}"


def _check_events(events: Iterable[yaml.Event], origin: str) -> None:
    """Refuse deep nesting, and aliases that unfold into a huge document, before building it."""
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    count = 0
    for event in events:
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        if len(opened) > MAX_DEPTH or count > MAX_VALUES:
            raise ConfigError(
                f"{origin} is nested over {MAX_DEPTH} deep or holds over {MAX_VALUES:,} values."
            )


class _RepeatedKey(Exception):
    """Its message may be shown."""


class _UniqueKeyLoader(yaml.SafeLoader):
    """Refuses a repeated key, of which YAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise _RepeatedKey(
                        f"{_key_alone(key.value)!r} is repeated on line {key.start_mark.line + 1}"
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _key_alone(key: str) -> str:
    """Without the value that a missing space has joined to it, which may be a secret."""
    return re.sub(r"(?s)([:= ]).+", r"\1...", key)


def _nested(layer: Mapping[Any, Any], above: tuple[str, ...] = ()) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in layer.items():
        path = (*above, *str(key).split("."))
        if len(path) > 3 > len(above) and path[0] == "data" and path[1] in _BY_SIGNAL:
            path = (*path[:2], ".".join(path[2:]))  # A name may have dots in it.
        first, *rest = path[len(above) :]
        if len(path) - 1 > MAX_DEPTH:
            raise ConfigError(f"The configuration is nested over {MAX_DEPTH} deep at {first!r}.")
        if isinstance(value, Mapping):
            value = _nested(value, path)
        for part in reversed(rest):
            value = {part: value}
        _overlay(tree, {first: value})
    return tree


def _overlay(tree: dict[str, Any], layer: dict[str, Any]) -> None:
    for key, value in layer.items():
        old = tree.get(key)
        if isinstance(old, dict) and isinstance(value, dict):
            tagged = "kind" in old and key not in _BY_SIGNAL
            if tagged and str(value.get("kind", old["kind"])) != str(old["kind"]):
                old.clear()
            _overlay(old, value)
        else:
            tree[key] = value


def _explain(problem: Any, tree: dict[str, Any], root: type[BaseModel]) -> str:
    """One of pydantic's findings, in terms of the dotted key that the user wrote."""
    path: list[str] = []
    section: Any = root
    node: Any = tree
    owner = root
    for part in problem["loc"]:
        if isinstance(node, dict) and part in node:
            path.append(part)
            node, owner = node[part], section
            section = _section_class(owner, part, node) or owner
    key = ".".join(path)
    if problem["type"] == "extra_forbidden":
        keys = [".".join([*path[:-1], name]) for name in owner.model_fields]
        while isinstance(node, dict) and node:
            name, node = next(iter(node.items()))
            key += f".{name}"
        return f"Unknown key {_key_alone(key)!r}.{_choices(key, keys)}"
    if problem["type"] in ("missing", "union_tag_not_found"):
        lacking = problem["loc"][-1] if problem["type"] == "missing" else "kind"
        return f"The key {'.'.join([*path, str(lacking)])!r} is missing."
    if problem["type"] == "union_tag_invalid":
        kinds = problem["ctx"]["expected_tags"].replace("'", "").split(", ")
        kinds += plugins.descriptions() if key == "model" else ()
        tag = problem["ctx"]["tag"]
        return f"Unknown {key}.kind {tag!r}.{_choices(tag, kinds)}"
    if problem["type"] in ("model_type", "model_attributes_type"):
        return f"{key!r} is a section: set one of its keys, as in {key}.KEY=VALUE."
    reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if isinstance(node, dict):
        return f"Bad settings in {key or 'the configuration'!r}: {reason}."
    if path and (field := owner.model_fields.get(path[-1])) and not field.repr:
        return f"Bad value for {key!r}: {reason}."  # It may be a secret.
    return f"Bad value {repr(problem['input'])[:80]} for {key!r}: {reason}."


def _section_class(owner: type[BaseModel], name: str, node: Any) -> type[BaseModel] | None:
    field = owner.model_fields.get(name)
    if field is None or not isinstance(node, dict):
        return None
    if owner is Config and name == "model" and (plugin := find_plugin(node)):
        return plugin.settings()
    for option in get_args(field.annotation) or [field.annotation]:
        if isinstance(option, type) and issubclass(option, BaseModel):
            kind = option.model_fields.get("kind")
            if not field.discriminator or (kind and node.get("kind") in get_args(kind.annotation)):
                return option
    return None


def _choices(word: str, known: Iterable[str]) -> str:
    names = list(known)
    close = difflib.get_close_matches(word[:100], names, n=1, cutoff=0.75)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"{hint} Choose from: {', '.join(names)}."
