"""What can be known to be wrong before anything is read or written."""

from cgad.config.data import DataConfig
from cgad.detector import Detector
from cgad.errors import ConfigError
from cgad.fleet.manifest import MANIFEST as FLEET
from cgad.monitor.config import MonitorConfig, length
from cgad.monitor.connections import Endpoint, library
from cgad.monitor.quiet import gathered
from cgad.monitor.retraining.job import periods_file, timed_periods
from cgad.monitor.sources.mqtt import Topics
from cgad.monitor.sources.promql import Query
from cgad.storage import load_model

_HTTP, _MQTT = ("http", "https"), ("mqtt", "mqtts")


def check(config: MonitorConfig) -> None:
    """Raise a ``CgadError`` that names the cause. No server is asked."""
    with gathered():
        _check_model(config, config.model.detector_config().data)
        _check_servers(config)
    source, events = config.source, config.outputs.events
    if source.kind == "file" and events and events.resolve() == source.path.resolve():
        raise ConfigError("outputs.events is the source's own file. Choose another.")
    if source.stale_after and length(source.stale_after) <= length(source.step or "0"):
        raise ConfigError("source.stale_after must be longer than source.step.")


def _check_model(config: MonitorConfig, data: DataConfig) -> None:
    model = config.model
    Detector(model.preset, model.settings, model.graph)
    timed_periods(periods_file(config, ""), data)
    if model.start is None or (model.start / FLEET).exists():
        return
    trained = load_model(model.start)[0].preparer.timeline.step
    step = length(config.source.step or "0")
    if trained and step and not 1 / 1.4 <= step / trained <= 1.4:
        raise ConfigError(
            f"The model in {model.start} was trained on rows {trained / 1e6:g}s apart, and "
            f"source.step is {config.source.step}. Set the same step, or train at this one."
        )


def _check_servers(config: MonitorConfig) -> None:
    source, outputs = config.source, config.outputs
    if outputs.listen:
        library("prometheus_client")
    if source.kind == "prometheus":
        library("httpx")
        Endpoint(source, "Prometheus", _HTTP)
        for query in source.queries:
            Query.parse(query)
    if outputs.webhook:
        library("httpx")
        Endpoint(outputs.webhook, "the webhook", _HTTP)
    if source.kind == "mqtt" or outputs.mqtt:
        library("paho.mqtt.client")
    broker = Endpoint(source, "the broker", _MQTT) if source.kind == "mqtt" else None
    if outputs.mqtt:
        own = Endpoint(outputs.mqtt, "the broker for events", _MQTT)
        same = source.kind == "mqtt" and broker and broker.url.netloc == own.url.netloc
        if same and source.kind == "mqtt" and Topics(source.topics).split(outputs.mqtt.topic):
            raise ConfigError(
                "source.topics matches outputs.mqtt.topic, so the monitor would watch its own "
                "events. Narrow the one, or move the other."
            )
