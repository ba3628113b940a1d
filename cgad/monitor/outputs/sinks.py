"""The places that records are delivered to."""

import json
import os
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from cgad.core.files import is_device
from cgad.errors import ConfigError
from cgad.monitor.config import Connection, MqttOutput
from cgad.monitor.connections import TIMEOUT, HttpClient, MqttClient, Unavailable

Queued = tuple[int, str, str]
"""A record's sequence number, its entity and its JSON."""

ROTATE_BYTES = 50_000_000
"""A file of records of this size replaces the one before it, under the ending ``.1``."""
_TAIL_BYTES = 2**18
_BUSY = (408, 425, 429, 502, 503, 504)
"""The statuses by which HTTP says to come back later, whatever was sent."""


class Rejected(Unavailable):
    """The receiver turned a record down. It may or may not take others."""


class Sink(ABC):
    @abstractmethod
    def send(self, records: Sequence[Queued]) -> int:
        """Deliver the first record or more, and give how many. Raises ``Unavailable``."""

    def check(self) -> None:  # noqa: B027
        """Raise ``Unavailable`` if it is plain that a record could not be delivered now."""

    def close(self) -> None:  # noqa: B027
        """Let go of the connection."""


class LinesFile(Sink):
    """Its last line tells what was written before a kill, so it gets each record exactly once."""

    def __init__(self, path: Path, monitor: str) -> None:
        self._path, self._device = path, is_device(path)
        self._older = rotated(path)
        self._own = re.compile(rb'^\{"id": "%s-(\d+)".*\}\n' % monitor.encode(), re.M)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if not self._device:
                path.open("a+b").close()
        except OSError as error:
            raise ConfigError(f"Cannot write {path}: {error.strerror}.") from None

    def written(self) -> int:
        """The sequence number of this monitor's last record in the file."""
        found = [] if self._device else self._own.findall(_tail(self._path) or _tail(self._older))
        return int(found[-1]) if found else 0

    def send(self, records: Sequence[Queued]) -> int:
        try:
            tail, written = b"" if self._device else _tail(self._path), self.written()
            lines = "".join(f"{text}\n" for number, _, text in records if number > written).encode()
            torn = tail.rpartition(b"\n")[2]
            if torn:
                lines = lines[len(torn) :] if lines.startswith(torn) else b"\n" + lines
            with self._path.open("ab") as file:
                file.write(lines)
                file.flush()
                if not self._device:
                    os.fsync(file.fileno())
            if not self._device and self._path.stat().st_size >= ROTATE_BYTES:
                self._path.replace(self._older)
        except OSError as error:
            raise Unavailable(f"Cannot write {self._path}: {error.strerror}.") from None
        return len(records)


def rotated(path: Path) -> Path:
    return path.with_name(path.name + ".1")


def _tail(path: Path) -> bytes:
    with suppress(FileNotFoundError), path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
        return file.read()
    return b""


class Webhook(Sink):
    """A POST for each record, which counts as delivered if it is answered with a 2xx status."""

    def __init__(self, config: Connection) -> None:
        self._http = HttpClient(config, "the webhook")

    def send(self, records: Sequence[Queued]) -> int:
        text = records[0][2]
        headers = {"Content-Type": "application/json", "Idempotency-Key": json.loads(text)["id"]}
        status, _ = self._http.post(most=_TAIL_BYTES, content=text, headers=headers)
        if not 200 <= status < 300:
            kind = Unavailable if status in _BUSY else Rejected
            raise kind(f"The status from {self._http.endpoint.name} is {status}.")
        return 1

    def close(self) -> None:
        self._http.close()


def topic_level(name: str) -> str:
    """A name as one level of a topic, with nothing in it that a broker would act on or refuse."""
    return "".join(
        each
        if each.isprintable() and each not in "/+#%$"
        else "".join(f"%{byte:02X}" for byte in each.encode(errors="replace"))
        for each in name
    )


class MqttTopic(Sink):
    """A record counts as delivered once the broker has acknowledged it."""

    def __init__(self, config: MqttOutput, monitor: str) -> None:
        self._topic = config.topic
        self._client = MqttClient(config, "the broker for events", f"cgad-{monitor}-out", False)
        self._sent: tuple[int, Any] | None = None
        self._answers: dict[int, Any] = {}
        self._client.paho.on_publish = self._acknowledged
        self._client.start()

    def _acknowledged(self, client: Any, data: Any, mid: int, reason: Any, *_: Any) -> None:
        self._answers[mid] = reason

    def check(self) -> None:
        deadline = time.monotonic() + TIMEOUT
        while not self._client.tried and time.monotonic() < deadline:
            time.sleep(0.01)
        if problem := self._client.problem:
            raise problem.with_traceback(None)

    def send(self, records: Sequence[Queued]) -> int:
        self.check()
        (number, entity, text), name = records[0], self._client.endpoint.name
        if self._sent is None or self._sent[0] != number:  # paho repeats one that is under way.
            topic = self._topic.replace("{entity}", topic_level(entity) or "monitor")
            self._answers.clear()
            self._sent = number, self._client.paho.publish(topic, text, qos=1).mid
        deadline = time.monotonic() + TIMEOUT
        while (reason := self._answers.get(self._sent[1])) is None:
            self.check()
            if time.monotonic() > deadline:
                raise Unavailable(f"No acknowledgement from {name}.")
            time.sleep(0.005)
        self._sent = None
        if reason.is_failure:
            raise Rejected(f"A record was turned down by {name}: {reason}.")
        return 1

    def close(self) -> None:
        self._client.close()
