"""The monitor's YAML file. Its paths count from the folder that it is in."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cgad.config import Config, load_config
from cgad.config.base import Section
from cgad.config.data import microseconds
from cgad.config.load import read_yaml, validated
from cgad.core.holdout import MIN_ROWS
from cgad.errors import ConfigError

_PATHS = ("folder", "path", "start", "graph", "periods", "events")


def length(duration: str) -> int:
    """Microseconds. Beside cgad's units it takes Prometheus's ``m`` and ``w``, and ``0``."""
    if re.fullmatch(r"0+ ?[a-z]{0,3}", duration := duration.strip()):
        return 0
    if weeks := re.fullmatch(r"(\d{1,3}) ?w", duration):
        return 7 * microseconds(f"{weeks[1]}d")
    return microseconds(re.sub(r"(?<=[\d ])m$", "min", duration))


def _duration(text: str) -> str:
    length(text)
    return text


def _positive(text: str) -> str:
    if length(text) < 1000:
        raise ValueError("give at least 1ms")
    return text


def _queries(value: object) -> object:
    if isinstance(value, Mapping):
        if odd := [name for name in value if not re.fullmatch(r"[A-Za-z_][\w:]*", str(name))]:
            raise ValueError(f"{odd[0]!r} cannot name a query; use letters, digits and _")
        if odd := [name for name, query in value.items() if not isinstance(query, str)]:
            raise ValueError(f"the query {odd[0]!r} must be text; put it in quotes")
        return [f"{name}= {query}" for name, query in value.items()]
    return _one_or_many(value)


def _one_or_many(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _address(text: str) -> str:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 2**16):
        raise ValueError("give a port or HOST:PORT, such as 127.0.0.1:9464")
    return f"{host or '127.0.0.1'}:{port}"


def _pattern(text: str) -> str:
    levels = text.split("/")
    odd = [level for level in levels if re.search(r"[+#{}\0]", level)]
    if not text or set(odd) - {"+", "#", "{entity}"} or "#" in levels[:-1]:
        raise ValueError("each level is a name, + or {entity}, and the last may be #")
    if levels.count("{entity}") > 1:
        raise ValueError("only one level can be {entity}")
    return text


def _topic(text: str) -> str:
    if not text or re.search(r"[+#\0]", text):
        raise ValueError("a topic to publish on has neither + nor #")
    return text


Duration = Annotated[str, AfterValidator(_duration)]
Step = Annotated[str, AfterValidator(_positive)]


class Connection(Section):
    """A server, and how to be let in. No secret can be written in the file itself."""

    url: str | None = Field(None, repr=False)
    """The address, without a user or a password."""
    url_env: str | None = Field(None, repr=False)
    """A variable of the environment that holds the address, if that is a secret itself."""
    token_env: str | None = Field(None, repr=False)
    """A variable of the environment that holds the bearer token, or the password."""
    token_file: Path | None = Field(None, repr=False)
    """A file that holds it. It is read again for each request, so the token may be rotated."""
    username: str | None = None
    """With a user's name, the token is sent as that user's password."""
    ca_file: Path | None = None
    """The certificates to trust, in place of the system's."""
    cert_file: Path | None = None
    """A client certificate."""
    key_file: Path | None = None
    """Its key, if that is not in the same file."""

    @model_validator(mode="before")
    @classmethod
    def _bare_url(cls, value: object) -> object:
        return {"url": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if (self.url is None) == (self.url_env is None):
            raise ValueError("give url or url_env")
        if self.token_env and self.token_file:
            raise ValueError("give token_env or token_file, not both")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class Broker(Connection):
    """An MQTT broker, at `mqtt://HOST:PORT` or `mqtts://HOST:PORT`."""

    protocol: Annotated[Literal["5", "3.1.1"], BeforeValidator(str)] = "5"
    """The version of MQTT."""


class SourceConfig(Section):
    """What all sources have."""

    wait: Duration = "30s"
    """How late a reading may be and still count for its row. It delays every alarm as much."""
    stale_after: Step | None = None
    """No row for so long, and an entity is stalled. Unset: the wait and ten steps, or 30 s."""
    forget_after: Step | None = None
    """Delete an entity, models and all, that has sent nothing for so long. Unset: never."""
    max_entities: int = Field(1000, ge=1)
    """Further entities are refused, and the monitor is then unhealthy."""
    max_signals: int = Field(1000, ge=1, le=10_000)
    """Likewise the further series of one entity."""


class PrometheusConfig(SourceConfig, Connection):
    """A server with Prometheus's query API."""

    kind: Literal["prometheus"]
    queries: Annotated[tuple[str, ...], BeforeValidator(_queries), Field(min_length=1)]
    """PromQL: a list, or a mapping from the signals' names."""
    step: Step = "1m"
    """The time between rows."""
    entity: str | None = None
    """A label, each value of which gets a model of its own."""


class MqttConfig(SourceConfig, Broker):
    """Topics with JSON objects or bare values."""

    kind: Literal["mqtt"]
    topics: Annotated[
        tuple[Annotated[str, AfterValidator(_pattern)], ...],
        BeforeValidator(_one_or_many),
        Field(min_length=1),
    ]
    """Topic filters. A level written `{entity}` matches like `+`, and names the entity."""
    step: Step
    """The time between rows."""
    hold: Step | None = None
    """For how long a reading stands in for the next. Unset: 20 steps."""
    client_id: str | None = None
    """Names the persistent session. Unset: made once, and kept in the monitor's folder."""
    max_payload: int = Field(1_000_000, ge=1, le=50_000_000)
    """A message of more bytes is refused."""


class FileConfig(SourceConfig):
    """A file of CSV or JSON lines that grows, and may be rotated."""

    kind: Literal["file"]
    path: Path
    """The file. It need not be there yet."""
    step: Step | None = None
    """Put the rows on a grid of this step. Unset: a row for each time in the file."""
    hold: Step | None = None
    """For how long a reading stands in for the next. Unset: 20 steps, or 20 of its intervals."""
    entity: str | None = None
    """A column, each value of which gets a model of its own."""


class ModelConfig(Section):
    """What is trained, from which rows, and how often."""

    preset: str = "default"
    """The method."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """Keys of the configuration, laid over the preset. `data.*` also says how lines are read."""
    graph: Path | None = None
    """A known graph, used instead of discovery."""
    start: Path | None = None
    """A trained model to begin with, or a fleet's folder with one for each entity."""
    periods: Path | None = None
    """The periods file, read anew for each training. `{entity}` in its path is replaced."""
    rows: int = Field(2000, ge=MIN_ROWS)
    """The first model is trained once there are so many rows."""
    history: Step = "14d"
    """Rows are kept so long, to train on."""
    max_rows: int = Field(100_000, ge=MIN_ROWS)
    """And no more than about so many for each entity."""
    retrain: Step | None = "7d"
    """The time between retrainings, by the rows' own times. `null`: never."""
    timeout: Step = "6h"
    """A training that takes longer is ended, so that it holds up no later one."""
    versions: int = Field(5, ge=2)
    """How many models are kept for each entity."""

    @model_validator(mode="after")
    def _enough_rows(self) -> Self:
        if self.max_rows < self.rows:
            raise ValueError("max_rows is less than rows, so no model would ever be trained")
        return self

    def detector_config(self) -> Config:
        return load_config(self.preset, self.settings)


class MqttOutput(Broker):
    """A topic that gets each record, with QoS 1."""

    topic: Annotated[str, AfterValidator(_topic)] = "cgad/events/{entity}"
    """`{entity}` is replaced, with `/`, `+`, `#` and `%` in the name percent-encoded."""


class Outputs(Section):
    """Where results go."""

    listen: Annotated[str, AfterValidator(_address)] | None = "127.0.0.1:9464"
    """The address of the pages and of `/metrics`. Port 0 takes a free one; `null` none."""
    report: Step = "3d"
    """How far back the report goes."""
    events: Path | None = None
    """The file of JSON lines. Unset: `events.jsonl` in the monitor's folder."""
    webhook: Connection | None = None
    mqtt: MqttOutput | None = None


class MonitorConfig(Section):
    """A monitor."""

    folder: Path = Path("FILE.monitor")
    """Where it keeps its rows, models and state. `FILE` stands for the YAML file's own name."""
    source: PrometheusConfig | MqttConfig | FileConfig = Field(discriminator="kind")
    model: ModelConfig = Field(default_factory=ModelConfig)
    outputs: Outputs = Field(default_factory=Outputs)


def read_config(path: Path) -> MonitorConfig:
    """The settings in a file, or a ``ConfigError`` that says what is wrong with them."""
    tree = {"folder": f"{path.stem}.monitor"} | read_yaml(path)
    # A section whose keys are all commented out is null.
    tree |= {key: {} for key in ("source", "model", "outputs") if tree.get(key, {}) is None}
    try:
        config = validated(_anchored(tree, path.expanduser().absolute().parent), MonitorConfig)
        data = config.model.detector_config().data
    except ConfigError as error:
        raise ConfigError(f"In {path}: {error}") from None
    others = {"periods": "model.periods", "resample": "source.step", "run": "source.entity"}
    for key, instead in others.items():
        if getattr(data, key):
            raise ConfigError(f"In {path}: set {instead} in place of data.{key}.")
    return config


def _anchored(tree: dict[str, Any], base: Path) -> dict[str, Any]:
    anchored = {}
    for key, value in tree.items():
        if isinstance(value, dict) and key not in ("settings", "queries"):
            value = _anchored(value, base)
        elif isinstance(value, str) and (key in _PATHS or str(key).endswith("_file")):
            value = str(base / Path(value).expanduser())
        anchored[str(key)] = value
    return anchored
