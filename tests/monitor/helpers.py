"""A monitor in the test's own process, on a file and a clock that the test moves on."""

import json
import socket
import time
import urllib.error
import urllib.request

import yaml
from prometheus_client.parser import text_string_to_metric_families

from cgad.monitor.config import read_config
from cgad.monitor.outputs.metrics import exposition
from cgad.monitor.service import Service

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def until(condition, seconds=120):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def fetch(url, **request):
    """The status and the text; 0 if nothing listens."""
    try:
        with _DIRECT.open(urllib.request.Request(url, **request), timeout=60) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def write_config(folder, **settings):
    (folder / "m.yaml").write_text(yaml.safe_dump(settings))
    return folder / "m.yaml"


def records(folder, *kinds):
    path = folder / "m.monitor" / "events.jsonl"
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [one for one in map(json.loads, lines) if not kinds or one["type"] in kinds]


def parsed(text):
    """Each metric's samples, as pairs of labels and value."""
    found = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            found.setdefault(sample.name, []).append((sample.labels, sample.value))
    return found


class Rig:
    def __init__(self, folder, source=None, model=None, outputs=None):
        self.folder, self.path, self.ahead, self.service = folder, folder / "rows.csv", 0.0, None
        self.file = write_config(
            folder,
            source={"kind": "file", "path": "rows.csv", "wait": "0s", **(source or {})},
            model={"preset": "fast", "rows": 600, "retrain": None, **(model or {})},
            outputs={"listen": None, **(outputs or {})},
        )

    def now(self):
        return time.time() + self.ahead

    def start(self):
        self.stop()
        self.service = Service(read_config(self.file), self.now)
        return self

    def stop(self):
        """As a kill does it: nothing more is committed."""
        if self.service:
            self.service.__exit__()
        self.service = None

    def write(self, frame, header=False):
        frame.to_csv(self.path, mode="a", header=header or not self.path.exists())

    def settle(self):
        while self.service.round() or not self.service.settled:
            time.sleep(0.002)

    def feed(self, frame, header=False):
        self.write(frame, header)
        self.settle()

    def records(self, *kinds):
        return records(self.folder, *kinds)

    def metrics(self):
        return parsed(exposition(self.service.status, self.now()).decode())

    def state(self, entity="default"):
        return self.service.status.entities[entity].state(self.now(), self.service.status.behind)

    def healthy(self):
        return self.metrics()["cgad_healthy"] == [({}, 1.0)]
