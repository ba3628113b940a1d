"""Messages from an MQTT broker: JSON objects, or bare values."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from cgad.config.data import DataConfig
from cgad.core import notes
from cgad.errors import DataError
from cgad.io.columns import cells
from cgad.io.line_parser import LineParser, Reading
from cgad.io.long_format import is_value_name
from cgad.io.time.dates import SECOND
from cgad.monitor.config import MqttConfig
from cgad.monitor.connections import MqttClient, Refused
from cgad.monitor.sources.base import DEFAULT_ENTITY, MAX_NAME, POLL, AssembledSource, Batch
from cgad.monitor.state.store import MONITOR, Store

AHEAD = 5000
"""Messages that may wait for the loop. Then the client stops reading, and the broker holds on."""
AHEAD_BYTES = 50_000_000
QUIET = 0.02
"""Seconds without a message after which a broker may be waiting for acknowledgements."""
FEW = 10
"""No broker holds back for fewer unacknowledged messages: mosquitto's default is 20."""
MAX_PARSERS = 20_000


class Topics:
    """Finds the entity and the signal's name in a topic.

    The name is made of the levels that tell topics apart: all but the entity's, and those that
    every filter spells out alike.
    """

    def __init__(self, patterns: Sequence[str]) -> None:
        self._patterns = [pattern.split("/") for pattern in patterns]
        self.filters = [pattern.replace("{entity}", "+") for pattern in patterns]
        self._common = {
            at
            for at, levels in enumerate(zip(*self._patterns, strict=False))
            if len(set(levels)) == 1 and levels[0] not in ("+", "#")
        }

    def split(self, topic: str) -> tuple[str, str] | None:
        """The entity and the name, which may be empty. None if no filter matches."""
        levels = topic.split("/")
        for pattern in self._patterns:
            fixed = pattern[:-1] if pattern[-1] == "#" else pattern
            fits = len(levels) == len(fixed) or (pattern[-1] == "#" and len(levels) > len(fixed))
            pairs = zip(fixed, levels, strict=False)
            if fits and all(wanted in ("+", "{entity}", level) for wanted, level in pairs):
                own = fixed.index("{entity}") if "{entity}" in fixed else None
                rest = [x for at, x in enumerate(levels) if at != own and at not in self._common]
                return (own is not None and levels[own]) or DEFAULT_ENTITY, "/".join(rest)
        return None


class _Message(NamedTuple):
    topic: str
    payload: bytes | None
    """None if it was too large."""
    retained: bool
    arrived: float
    receipt: tuple[int, int, int]
    """The connection's number, and the message's id and QoS."""


class _Subscriber(MqttClient):
    def __init__(
        self, config: MqttConfig, client_id: str, filters: list[str], old: list[str]
    ) -> None:
        super().__init__(config, "the broker", client_id, session=True)
        self._filters, self._most = filters, config.max_payload
        self._dropped = [each for each in old if each not in filters]
        self._had_session, self.lost_session = bool(old), False
        self.connection, self.subscribed = 0, False
        self.resumed = False
        """Set whenever the broker may have kept messages during an absence."""
        self.messages: deque[_Message] = deque()
        self._bytes, self._closing = 0, False
        self._room = threading.Condition()
        self.paho.on_message, self.paho.on_subscribe = self._receive, self._confirmed

    def on_session(self, resumed: bool) -> None:
        self.connection += 1
        self.lost_session |= self._had_session and not resumed
        self._had_session, self.resumed = True, resumed
        if self._dropped:
            self.paho.unsubscribe(self._dropped)
        self.paho.subscribe([(each, 1) for each in self._filters])

    def _confirmed(self, client: Any, data: Any, mid: int, reasons: list[Any], *_: Any) -> None:
        pairs = zip(self._filters, reasons, strict=False)
        if denied := [each for each, reason in pairs if reason.is_failure]:
            topics = notes.listing(denied)
            self.problem = Refused(f"{topics} cannot be subscribed to on {self.endpoint.name}.")
        self.subscribed = True

    def _receive(self, client: Any, data: Any, message: Any) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        payload = message.payload if len(message.payload) <= self._most else None
        receipt = self.connection, message.mid, message.qos
        with self._room:
            self._room.wait_for(lambda: self._closing or not self.full)
            self.messages.append(_Message(topic, payload, message.retain, time.time(), receipt))
            self._bytes += len(payload or b"")

    @property
    def full(self) -> bool:
        return len(self.messages) >= AHEAD or self._bytes >= AHEAD_BYTES

    def take(self) -> deque[_Message]:
        with self._room:
            taken, self.messages, self._bytes = self.messages, deque(), 0
            self._room.notify()
        return taken

    def close(self) -> None:
        with self._room:
            self._closing = True
            self._room.notify()
        super().close()


class MqttSource(AssembledSource):
    """A message is acknowledged once it is on the disk, so a kill makes the broker repeat it."""

    def __init__(self, config: MqttConfig, data: DataConfig, store: Store) -> None:
        super().__init__(config, data, store)
        self._topics, self._most = Topics(config.topics), config.max_payload
        self._stored = store.get(MONITOR, "mqtt", [])
        name = config.client_id or f"cgad-{store.id}"
        self._client = _Subscriber(config, name, self._topics.filters, self._stored)
        self._parsers: dict[str, LineParser] = {}
        self._receipts: list[tuple[int, int, int]] = []
        # Somewhat larger messages are let in, so that their refusal can be counted and told.
        self._client.start(AHEAD, packet=4 * config.max_payload + 2**17)
        deadline = time.monotonic() + 5
        while time.monotonic() < deadline and not self._settled():
            time.sleep(QUIET)

    def _settled(self) -> bool:
        client = self._client
        return client.subscribed or (client.tried and client.problem is not None)

    def read(self, now: float) -> Batch:
        client = self._client
        behind, problem = client.full, client.problem
        if not (messages := client.take()) and problem:
            self._arrived.clear()
            raise problem
        if client.subscribed and self._stored != self._topics.filters:
            self._stored = self._topics.filters
            self._store.put(MONITOR, "mqtt", self._stored)
        if client.lost_session:
            client.lost_session = False
            notes.note("The broker had lost the session, so any messages in between are lost too.")
        for message in messages:
            with self._tolerant(f"on {message.topic[:80]!r}", now):
                self._take(message, now)
            self._receipts.append(message.receipt)
        return self._batch(now, behind)

    def _take(self, message: _Message, now: float) -> None:
        if (found := self._topics.split(message.topic)) is None:
            return
        (entity, name), payload = found, message.payload
        if payload is None:
            self.refuse("oversized", f"over {self._most:,} bytes on {message.topic[:80]!r}", now)
            return
        if not (payload := payload.strip()):
            return
        stamp, bare = None, name or message.topic.rpartition("/")[2]
        if payload.startswith(b"{"):
            parser = self._parser(message.topic)
            if (reading := parser.read(payload)) is None:
                return
            # A count since some start is mostly a device's uptime, which a reboot sets back.
            dated = self._data.time or (parser.clock and parser.clock.kind != "elapsed")
            if reading.time is not None and parser.timed and dated:
                stamp = self._in_utc(reading.time, parser, entity)
            values = {
                bare if is_value_name(key) else f"{name}/{key}" if name else key: value
                for key, value in reading.values.items()
            }
        else:
            values = {bare: _bare_value(payload)}
        if stamp is None:
            if message.retained:  # It may be of any age.
                return
            stamp = round(message.arrived * SECOND)
            if self._client.resumed:
                self._client.resumed = False
                notes.note(
                    f"Messages such as those on {message.topic[:80]!r} have no time, so any that "
                    "the broker kept while the monitor was away fall into one row. A fault that "
                    "came and went meanwhile is not seen. Put a time in the payload."
                )
        self._add(entity, stamp, Reading(stamp, values), now)

    def _parser(self, topic: str) -> LineParser:
        if topic not in self._parsers:
            if len(self._parsers) >= MAX_PARSERS:
                self._parsers.clear()
            self._parsers[topic] = LineParser(self._data)
        return self._parsers[topic]

    def committed(self) -> None:
        """After a new connection, the ids of the old one may stand for other messages."""
        for connection, mid, qos in self._receipts:
            if connection == self._client.connection:
                self._client.paho.ack(mid, qos)
        self._receipts.clear()

    def pause(self, stop: threading.Event) -> None:
        deadline, count = time.monotonic() + POLL, -1
        while time.monotonic() < deadline and not self._client.full and not stop.wait(QUIET):
            if count == (count := len(self._client.messages)) and count >= FEW:
                return

    def close(self) -> None:
        self._client.close()


def _bare_value(payload: bytes) -> float | str:
    """A number, or a state such as ``on``."""
    text = payload[: MAX_NAME + 1].decode(errors="replace")
    if len(payload) > MAX_NAME or "\ufffd" in text or text[0] == "[" or not text.isprintable():
        raise DataError("The payload is neither a JSON object, a number nor a short text.")
    number = cells.number(text, cells.Style())
    return text.strip('"') if number is None else number
