"""The public face: train a detector, then score, explain or stream with it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from cgad import storage
from cgad.config import Config, Layer, amend, load_config
from cgad.core import notes
from cgad.core.evidence import Trace
from cgad.core.files import PathLike
from cgad.errors import ConfigError, DataError, ModelError
from cgad.graph import Graph, as_graph
from cgad.inference import CONTEXT, Stream, traces
from cgad.inference.arguments import row_span, signal_named
from cgad.io import load_table
from cgad.pipeline import Pipeline
from cgad.preprocessing import Preparer
from cgad.results import Explanation, Result
from cgad.training.from_checkpoint import load_checkpoint
from cgad.training.learn import MIN_ROWS, calibrate, check_length
from cgad.training.run import fit_pipeline, record_model


class Detector:
    """Learns from normal data how signals cause each other, and tells what breaks in new data.

    Data is a DataFrame, a 2-D array or a path. Signals are matched by name, and gaps are NaN.

    Args:
        preset: The method; ``cgad presets`` lists them.
        config: A YAML path or a mapping with nested or dotted keys, laid over the preset; or a
            list of them, later ones winning.
        graph: Known structure, used instead of discovery: a ``Graph``, a file, a networkx
            graph, or a DataFrame with ``source``, ``target`` and ``lag``.
    """

    def __init__(
        self, preset: str = "default", config: Layer | list[Layer] = None, graph: Any = None
    ) -> None:
        self._preset = preset
        self._config = load_config(preset, *_listed(config))
        self._known = None if graph is None else as_graph(graph)
        self._pipeline: Pipeline | None = None
        self._writes = True

    def __repr__(self) -> str:
        state = f"{len(self.signals)} signals" if self._pipeline else "untrained"
        return f"<cgad.Detector {self._preset!r}, {state}>"

    @property
    def _trained(self) -> Pipeline:
        if self._pipeline is None:
            raise ModelError("The detector is not trained. Call fit(normal) or Detector.load(dir).")
        return self._pipeline

    @property
    def preset(self) -> str:
        return self._preset

    @property
    def config(self) -> dict[str, Any]:
        """Every setting, as a nested mapping that ``config=`` takes back."""
        return self._config.model_dump(mode="json")

    @property
    def signals(self) -> list[str]:
        """The names of the signals that the model knows."""
        return list(self._trained.preparer.signals.names)

    @property
    def graph(self) -> Graph:
        return self._trained.graph

    @property
    def threshold(self) -> float:
        """The score above which a row is in alarm."""
        return self._trained.calibration.threshold

    def summary(self) -> str:
        """What was learnt and what to expect of it, in plain sentences."""
        head = (
            f"Preset {self._preset}: {len(self.signals)} signals, {len(self.graph.links)} links, "
            f"threshold {self.threshold:.4g} at risk {self._config.threshold.risk:g}."
        )
        return "\n".join([head, *self._trained.calibration.advice])

    def fit(
        self, normal: Any, *, checkpoints: PathLike | None = None, resume: bool = False
    ) -> Self:
        """Learn from normal data, or from a list of separate runs of it.

        ``checkpoints`` is a folder for the logs and checkpoints of neural training, and
        ``resume`` goes on with the run that was interrupted there.
        """
        if resume and checkpoints is None:
            raise ConfigError("resume=True needs checkpoints=, the folder of the interrupted run.")
        folder = None if checkpoints is None else Path(checkpoints).expanduser()
        with notes.collect():
            runs = _tables(normal, self._config)
            self._pipeline = fit_pipeline(runs, self._config, self._known, folder, resume)
        self._writes = self._pipeline is not None
        if self._pipeline is not None:
            self._config = self._pipeline.config  # It now names the tracker's run, if any.
        return self

    def calibrate(self, normal: Any = None, *, risk: float | None = None) -> Self:
        """Refresh the scales and the threshold from new normal data, change the risk, or both."""
        pipeline, config = self._trained, self._config
        if normal is None and risk is None:
            raise ConfigError("Nothing to calibrate: give new normal data, a new risk, or both.")
        if risk is not None:
            if config.threshold.kind == "paper":
                raise ConfigError("This model uses its paper's threshold rule, which has no risk.")
            config = amend(config, "threshold", {"threshold.risk": risk})
        with notes.collect():
            runs = [] if normal is None else list(map(pipeline.read_in_order, _runs(normal)))
            data = pipeline.prepare(runs) if runs else None
            self._pipeline, self._config = calibrate(pipeline, config, data), config
        return self

    def score(self, new: Any) -> Result:
        """Score every row. Each call starts afresh."""
        return self.stream().update(new)

    def stream(self, state: PathLike | None = None) -> Stream:
        """Start scoring rows as they arrive, or go on from a file that ``Stream.save`` wrote."""
        stream = Stream(self._trained, self._preset)
        if state is not None:
            stream._restore(Path(state).expanduser())
        return stream

    def explain(
        self, new: Any, start: Any = None, end: Any = None, target: str | None = None
    ) -> Explanation:
        """Rank the causes of whatever is abnormal between ``start`` and ``end``.

        They are row positions, the end excluded, or timestamps, both included. ``target``
        names the signal whose trouble is to be explained.
        """
        pipeline = self._trained
        target = None if target is None else signal_named(self.signals, target)
        with notes.collect():
            frame = pipeline.read_in_order(new)
            first, last = row_span(times := pipeline.times(frame), start, end)
            pieces: list[Trace] = []
            for at, new_run, trace in traces(pipeline, frame.iloc[:last], {}):
                if new_run and at <= first:
                    pieces.clear()
                if at + len(trace) > first - CONTEXT:
                    pieces.append(trace[max(first - CONTEXT - at, 0) :])
            trace = Trace.join(pieces)
        lead = len(trace) - (last - first)
        period = f" ({times[first]} to {times[last - 1]})" * isinstance(times, pd.DatetimeIndex)
        alarms = trace.alarm[lead:].sum() or "none"
        notes.inform(f"Explaining rows {first} to {last - 1}{period}, {alarms} of them in alarm.")
        return pipeline.diagnoser.explain(trace, lead, target)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model folder. In a distributed run, only the first rank does."""
        if self._writes:
            folder = Path(path).expanduser()
            origin = {"preset": self._preset, "graph_given": self._known is not None}
            storage.save_model(folder, self._trained, origin, overwrite)
            record_model(self._config, folder)

    @classmethod
    def load(cls, path: PathLike, config: Layer = None) -> Self:
        """Open a model folder, or one ``.ckpt`` of a training run.

        ``config`` may change ``data.*`` keys, for files laid out unlike the training files.
        """
        path = Path(path).expanduser()
        if path.suffix == ".ckpt" and not path.is_dir():
            pipeline = load_checkpoint(path)
            origin = {"preset": "checkpoint", "graph_given": False}
        else:
            pipeline, origin = storage.load_model(path)
        if config:
            pipeline = pipeline.with_config(amend(pipeline.config, "data", config))
        self = cls.__new__(cls)
        self._preset = str(origin["preset"])
        self._config = pipeline.config
        self._known = pipeline.graph if origin["graph_given"] else None
        self._pipeline = pipeline
        self._writes = True
        return self


def discover(
    normal: Any,
    method: str = "pcmci_plus",
    max_lag: int | None = None,
    alpha: float | str | None = None,
    config: Layer | list[Layer] = None,
) -> Graph:
    """Find the causal graph of normal data, or of a list of separate runs of it.

    ``max_lag`` and ``alpha`` default to the method's own values. ``config`` is as for ``Detector``.
    """
    from cgad.discovery import find_graph

    given: Mapping[str, Any] = {"max_lag": max_lag, "alpha": alpha}
    chosen = {key: value for key, value in given.items() if value is not None}
    layers = [{"discovery.kind": "none"}, {"discovery.kind": method}, *_listed(config)]
    settings = load_config("fast", *layers, {"discovery": chosen})
    with notes.collect():
        _, data = Preparer.fit(_tables(normal, settings), settings.data)
        check_length(len(data))
        return find_graph(data, settings, None)


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _runs(data: Any) -> list[Any]:
    """A list of tables as it is; anything else, a list of rows too, as one table."""
    if not (sources := _listed(data)):
        raise DataError("The list of runs is empty. Give at least one table.")
    return [data] if _is_row(sources[0]) else sources


def _is_row(item: Any) -> bool:
    """Whether a list's item is one row's cells, or one cell, and not a table."""
    if isinstance(item, str | os.PathLike):
        return False
    if isinstance(item, np.ndarray) and item.ndim == 1:
        return len(item) < MIN_ROWS  # A longer one is a run of a single signal.
    cells = item.values() if isinstance(item, dict) else _listed(item)
    return all(np.ndim(cell) == 0 for cell in cells)


def _tables(data: Any, config: Config) -> list[pd.DataFrame]:
    return [load_table(source, config.data) for source in _runs(data)]
