"""Taking committed records to the outputs, in order and at least once."""

from collections.abc import Callable

from cgad.core import notes
from cgad.monitor.config import MonitorConfig
from cgad.monitor.health import OutputStatus
from cgad.monitor.outputs.courier import Courier
from cgad.monitor.outputs.sinks import LinesFile, MqttTopic, Sink, Webhook
from cgad.monitor.state.store import MONITOR, Store

MAX_PENDING = 100_000
"""Records that may wait for an output, at about 2 kB each. Then the oldest are given up."""
KEPT = 200
"""So many delivered records stay, for the page."""


class Delivery:
    """How far each output has got is stored a round later, so a kill can only repeat a record."""

    def __init__(self, config: MonitorConfig, store: Store, clock: Callable[[], float]) -> None:
        self._store, outputs = store, config.outputs
        self._couriers: dict[str, Courier] = {}
        self._stored = store.get(MONITOR, "delivered", {})
        self.dropped = 0
        try:
            file = LinesFile(outputs.events or config.folder / "events.jsonl", store.id)
            self._add("file", file)
            if outputs.webhook:
                self._add("webhook", Webhook(outputs.webhook))
            if outputs.mqtt:
                self._add("mqtt", MqttTopic(outputs.mqtt, store.id))
            if (written := file.written()) > store.last_sequence():
                text = (
                    "The folder is an older copy, so events since may be told again, under new ids."
                )
                store.add_record(MONITOR, {"type": "notice", "text": text}, clock(), after=written)
        except BaseException:
            self.close()
            raise

    def _add(self, name: str, sink: Sink) -> None:
        """An output that is new begins with the next record."""
        delivered = self._stored.get(name, self._store.last_sequence())
        self._couriers[name] = Courier(name, sink, self._store.folder, delivered)
        self._couriers[name].start()

    def save(self) -> None:
        last = self._store.last_sequence()
        delivered = {name: courier.delivered for name, courier in self._couriers.items()}
        given_up = self._stored.get("given up", 0)
        if (lost := last - MAX_PENDING - max(min(delivered.values()), given_up)) > 0:
            if not self.dropped:
                notes.note(f"Over {MAX_PENDING:,} records wait, so the oldest are given up.")
            self.dropped, given_up = self.dropped + lost, last - MAX_PENDING
        if (progress := delivered | {"given up": given_up}) != self._stored:
            self._stored = progress
            self._store.put(MONITOR, "delivered", progress)
            self._store.prune_records(max(min(*delivered.values(), last - KEPT), given_up))

    def committed(self) -> dict[str, OutputStatus]:
        last, found = self._store.last_sequence(), {}
        for name, courier in self._couriers.items():
            pending = min(last - courier.delivered, MAX_PENDING)
            found[name] = OutputStatus(pending, courier.problem, courier.rejected())
            if found[name].pending:
                courier.wake.set()
        return found

    def close(self) -> None:
        for courier in self._couriers.values():
            courier.stop.set()
            courier.wake.set()
        for courier in self._couriers.values():
            courier.join(2)
            courier.sink.close()
