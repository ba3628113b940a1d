"""Handing stored rows to a model, and going on with its stream after a restart."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from cgad.errors import CgadError
from cgad.inference.scorer import Scorer
from cgad.io.columns.names import fold
from cgad.io.table import Loaded
from cgad.monitor.quiet import gathered
from cgad.monitor.state.block import Block
from cgad.monitor.state.store import Store, entity_folder, version_folder
from cgad.pipeline import Pipeline
from cgad.results import Result
from cgad.storage import load_model

WARM_UP = 2048
"""A model that takes over first scores so many earlier rows: twice its longest delay or filter."""


def load_pipeline(folder: Path) -> tuple[Pipeline, str]:
    """A model and its preset. The source has already read, split and resampled the rows."""
    pipeline, origin = load_model(folder)
    plain = dict.fromkeys(("time", "run", "resample", "tag", "value"))
    data = pipeline.config.data.model_copy(update=plain)
    return pipeline.with_config(pipeline.config.model_copy(update={"data": data})), origin["preset"]


def table_for(pipeline: Pipeline, block: Block, zone: str) -> Loaded:
    """The model's signals, with a gap for each that the rows lack."""
    names = pipeline.preparer.signals.names
    spelled: Sequence[str] = names
    if not (given := set(block.names)).issuperset(names):
        spare = {fold(name): name for name in sorted(given.difference(names))}
        spelled = [name if name in given else spare.get(fold(name), name) for name in names]
    return Loaded(Block(block.times, names, block.columns(spelled).values).frame(zone))


def watched_signals(pipeline: Pipeline) -> list[str]:
    signals = pipeline.preparer.signals
    return [
        name for name, kind in zip(signals.names, signals.kinds, strict=True) if kind != "empty"
    ]


class LiveModel:
    """One version of an entity's model, with its stream.

    The stream's state is saved now and then, always after the rows in it were committed. The
    rows since are run through it again at a start, without a word: their records were committed
    with them. If there is no such state, the stream is warmed up on earlier rows instead.
    """

    def __init__(self, store: Store, entity: str, version: int, scored: int, zone: str) -> None:
        self.version, self._zone = version, zone
        self.pipeline, preset = load_pipeline(version_folder(store.folder, entity, version))
        self._path = entity_folder(store.folder, entity) / "stream.state"
        saved = self._saved(scored)
        first = saved.events.position if saved else max(scored - WARM_UP, 0)
        top, block = store.rows(entity, first, scored) or (scored, None)
        self.scorer = saved if saved and top == first else Scorer(self.pipeline, preset)
        self.scorer.events.position = top
        self.scorer.state.setdefault("monitor", {})["version"] = version
        if block is not None:
            with gathered():
                self.score(block)

    def _saved(self, scored: int) -> Scorer | None:
        with suppress(CgadError), gathered():
            scorer = Scorer(self.pipeline, saved=self._path)
            own = scorer.state.get("monitor", {}).get("version") == self.version
            if own and scorer.events.position <= scored:
                return scorer
        return None

    def score(self, block: Block) -> Result:
        result = self.scorer.update(table_for(self.pipeline, block, self._zone))
        absorbed = result.absorbed.to_numpy()[-1]
        names = self.pipeline.preparer.signals.names
        self.scorer.state["monitor"] |= {
            "score": float(result.score.to_numpy()[-1]),
            "absorbed": {names[at]: float(absorbed[at]) for at in absorbed.nonzero()[0]},
        }
        return result

    @property
    def last_score(self) -> float:
        return float(self.scorer.state["monitor"].get("score", "nan"))

    @property
    def absorbed(self) -> dict[str, float]:
        """The offsets that only adaptation keeps out of alarm, after the last row."""
        return dict(self.scorer.state["monitor"].get("absorbed", {}))

    @property
    def dead(self) -> dict[str, str]:
        return self.pipeline.preparer.dropouts.dead(self.scorer.state.get("dropouts", {}))

    @property
    def outage(self) -> bool:
        return self.pipeline.preparer.dropouts.outage(self.scorer.state.get("dropouts", {}))

    def save(self) -> None:
        self.scorer.save(self._path)
