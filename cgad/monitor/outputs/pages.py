"""The overview of all entities, and the report of one's latest days."""

import json
import math
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from cgad.errors import DataError
from cgad.inference.scorer import Scorer
from cgad.monitor.config import MonitorConfig, length
from cgad.monitor.health import STATES, EntityStatus, Status
from cgad.monitor.outputs.metrics import score_ratio
from cgad.monitor.quiet import gathered
from cgad.monitor.scoring import load_pipeline, table_for
from cgad.monitor.state.store import Store, version_folder
from cgad.report.backdrop import Backdrop
from cgad.report.page import ASSETS, write_report

LATEST_RECORDS = 30
REPORT_CELLS = 2_000_000
"""A report goes back no further than this, since it shares a core with the scoring."""
REPORT_SECONDS = 10.0
"""For so long the last report is given again."""


class Pages:
    def __init__(self, config: MonitorConfig) -> None:
        self._config, self._zone = config, config.model.detector_config().data.timezone or "UTC"
        self._templates = Environment(
            loader=FileSystemLoader([Path(__file__).parent, ASSETS]),
            autoescape=True,
            undefined=StrictUndefined,
        )
        self._one_at_a_time = threading.Lock()
        self._last: tuple[object, float, bytes] = None, -math.inf, b""

    def overview(self, status: Status, now: float) -> bytes:
        with closing(Store(self._config.folder)) as store:
            records = store.records(store.last_sequence() - LATEST_RECORDS, LATEST_RECORDS)
        entities = [(one, one.state(now, status.behind)) for one in status.entities.values()]
        entities.sort(
            key=lambda pair: (not pair[0].alarm, list(STATES).index(pair[1]), pair[0].name)
        )
        page = self._templates.get_template("overview.html").render(
            problems=status.problems(now),
            entities=entities,
            records=[json.loads(text) for *_, text in reversed(records)],
            ratio=score_ratio,
            now=now,
        )
        return page.encode(errors="replace")

    def report(self, entity: EntityStatus, state: str = "watching") -> bytes:
        """The latest days, as the model in use scores them. Any other state is among its notes."""
        if entity.version is None:
            raise DataError(entity.detail("recording"))
        with self._one_at_a_time:
            (last, made, _), asked = self._last, (entity.name, entity.version.number, state)
            if last != asked or time.monotonic() - made > REPORT_SECONDS:
                page = self._report(entity, entity.version.number, state)
                self._last = asked, time.monotonic(), page
            return self._last[2]

    def _report(self, entity: EntityStatus, version: int, state: str) -> bytes:
        config, progress = self._config, entity.progress
        pipeline, preset = load_pipeline(version_folder(config.folder, entity.name, version))
        first = progress.rows - REPORT_CELLS // len(pipeline.preparer.signals)
        since = (progress.time or 0) - length(config.outputs.report)
        with closing(Store(config.folder)) as store:
            if (found := store.rows(entity.name, first, progress.rows, since)) is None:
                raise DataError("There are no rows to report on.")
        with gathered() as remarks, tempfile.TemporaryDirectory() as folder:
            scorer = Scorer(pipeline, preset)
            table = scorer.read(table_for(pipeline, found[1], self._zone))
            result = scorer.score(table)
            result.notes.extend(remarks)
            if state != "watching":
                result.notes.insert(
                    0, f"The entity is {state.replace('_', ' ')}. {entity.detail(state)}"
                )
            path = Path(folder) / "report.html"
            write_report(result, Backdrop(pipeline, preset, table, 0), path, entity.name)
            return path.read_bytes()
