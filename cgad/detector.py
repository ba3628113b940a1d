"""The public face: train a detector, then score, explain or stream with it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from cgad import storage
from cgad.config import Config, Layer, amend, load_config
from cgad.config.load import PAPERS, gives_views
from cgad.core import notes
from cgad.core.files import PathLike
from cgad.core.holdout import check_length
from cgad.errors import ConfigError, ModelError
from cgad.graph import Graph, as_graph
from cgad.inference import Stream
from cgad.inference.explain import explain_rows
from cgad.inference.scorer import Scorer
from cgad.inference.sensitivity import Outlook, Sensitivity
from cgad.io.reader import ordered_table
from cgad.io.sources import as_list, as_runs
from cgad.pipeline import Pipeline
from cgad.preprocessing import Preparer
from cgad.results import Explanation, Result
from cgad.training.from_checkpoint import load_checkpoint
from cgad.training.learn import calibrate
from cgad.training.run import fit_pipeline, record_model

if TYPE_CHECKING:
    from cgad.lightning import DetectorModule, WindowDataModule


class Detector:
    """Learns from normal data how signals cause each other, and tells what breaks in new data.

    Data is a DataFrame, a 2-D array or a path. Signals are matched by name, and gaps are NaN.

    Args:
        preset: The method; ``cgad presets`` lists them.
        config: A YAML path or a mapping with nested or dotted keys, laid over the preset; or a
            list of them, later ones winning.
        graph: Known structure, used instead of discovery: a ``Graph``, a file, a networkx
            graph, or a DataFrame with ``source``, ``target`` and ``lag``.

    Raises:
        ConfigError: The preset or a setting is unknown, or a setting has a bad value.
        DataError: The graph cannot be read.

    Example:
        >>> import cgad, numpy as np, pandas as pd
        >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
        >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
        >>> detector = cgad.Detector("fast").fit(normal)
        >>> new = normal.assign(flow=normal["flow"] + 3 * (normal.index >= 500))
        >>> detector.score(new).events[-1].causes.index[0]
        'flow'
    """

    _sensitivity: Sensitivity | None = None

    def __init__(
        self, preset: str = "default", config: Layer | list[Layer] = None, graph: Any = None
    ) -> None:
        self._preset = preset
        self._config = load_config(preset, *as_list(config))
        if preset in PAPERS and not gives_views(self._config):
            notes.inform(f"These settings ask for the method as published: {PAPERS[preset]}.")
        self._known = None if graph is None else as_graph(graph)
        self._pipeline: Pipeline | None = None
        self._writes = True
        self._new_periods = False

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
        """The preset that the settings began from.

        Returns:
            Its name, or ``"checkpoint"`` for a model opened from a ``.ckpt``.

        Example:
            >>> import cgad
            >>> cgad.Detector("fast").preset
            'fast'
        """
        return self._preset

    @property
    def config(self) -> dict[str, Any]:
        """Every setting.

        Returns:
            A nested mapping, which ``config=`` takes back. Changing it changes no detector.

        Example:
            >>> import cgad
            >>> cgad.Detector("fast", {"threshold.risk": 0.01}).config["threshold"]["risk"]
            0.01
        """
        return self._config.model_dump(mode="json")

    @property
    def signals(self) -> list[str]:
        """The signals that the model knows.

        Returns:
            Their names, in the order of training.

        Raises:
            ModelError: The detector is not trained.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
            >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
            >>> detector = cgad.Detector("fast").fit(normal)
            >>> detector.signals
            ['pump', 'flow']
        """
        return list(self._trained.preparer.signals.names)

    @property
    def graph(self) -> Graph:
        """The causal graph that the model uses.

        Returns:
            The graph that was discovered, or the one that was given.

        Raises:
            ModelError: The detector is not trained.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
            >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
            >>> detector = cgad.Detector("fast").fit(normal)
            >>> sorted(detector.graph.signals)
            ['flow', 'pump']
        """
        return self._trained.graph

    @property
    def threshold(self) -> float:
        """The score above which a row is in alarm.

        Returns:
            The threshold, set on held-out training rows for the risk ``threshold.risk``.

        Raises:
            ModelError: The detector is not trained.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
            >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
            >>> detector = cgad.Detector("fast").fit(normal)
            >>> detector.threshold == detector.score(normal).threshold
            True
        """
        return self._trained.calibration.threshold

    def summary(self) -> str:
        """What was learnt and what to expect of it.

        Returns:
            Plain sentences, one or a few to a line.

        Raises:
            ModelError: The detector is not trained.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
            >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
            >>> detector = cgad.Detector("fast").fit(normal)
            >>> detector.summary().split(",")[0]
            'Preset fast: 2 signals'
        """
        links = _counted(len(self.graph.links), "link")
        if self.graph.predictors:
            links += f" and {_counted(len(self.graph.predictors), 'predictor')}"
        head = (
            f"Preset {self._preset}: {len(self.signals)} signals, {links}, "
            f"threshold {self.threshold:.4g} at risk {self._config.threshold.risk:g}."
        )
        outlook = Outlook.of(self._trained).sentences()
        findings, advice = self._trained.preparer.findings, self._trained.calibration.advice
        return "\n".join([head, *findings, *self._trained.model.advice(), *advice, *outlook])

    def sensitivity(self, signals: str | list[str] | None = None) -> pd.DataFrame:
        """The smallest faults that the detector would catch, each in its signal's unit.

        Faults of 100 rows are planted in held-out training rows, which the model keeps, so no
        data is needed. A size is the smallest that nine trials in ten catch. The figures are
        worked out when first asked for, and remembered.

        Args:
            signals: Only these signals. By default all, as far as two minutes of processor time
                reach; another call goes on from there.

        Returns:
            A row per signal. ``offset`` is a lasting offset, ``drift`` what a ramp reaches by
            its end, ``spike`` the error of one reading and ``noise`` the standard deviation of
            added noise: inf if no size is caught, NaN if none applies. ``offset_delay`` and so
            on are the median rows until the alarm. ``blind`` marks a signal whose offset must
            exceed its whole normal range, and ``note`` says why.

        Raises:
            DataError: A signal is unknown.
            ModelError: The detector is not trained, or an earlier cgad saved it without rows.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> pump, noise = np.random.default_rng(0).normal(size=(2, 2000))
            >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
            >>> table = cgad.Detector("fast").fit(normal).sensitivity()
            >>> bool(table.loc["flow", "offset"] < table.loc["flow", "spike"])
            True
        """
        study = sensitivity_of(self)
        table = study.table() if signals is None else study.table(as_list(signals), seconds=np.inf)
        if shortfall := study.cut_short(table):
            notes.note(f"{shortfall} Ask for them by name.")
        return table

    def fit(
        self,
        normal: Any,
        *,
        checkpoints: PathLike | None = None,
        resume: bool = False,
        callbacks: Any = None,
        logger: Any = None,
    ) -> Self:
        """Learn the graph, the mechanisms and the threshold from normal data.

        Args:
            normal: A table, or a list of separate runs that no lag crosses.
            checkpoints: A folder for the logs and checkpoints of neural training.
            resume: Go on with the run that was interrupted in ``checkpoints``.
            callbacks: Lightning callbacks, one or a list, for the Trainer of each network.
            logger: A Lightning logger or a list of them, likewise.

        Returns:
            This detector, trained.

        Raises:
            DataError: The data cannot be read, or has no signal or too few rows.
            ConfigError: ``resume`` is given without ``checkpoints``, or a callback or logger is
                not Lightning's.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
            >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
            >>> cgad.Detector("fast").fit([normal[:300], normal[300:]])
            <cgad.Detector 'fast', 2 signals>
        """
        if resume and checkpoints is None:
            raise ConfigError("resume=True needs checkpoints=, the folder of the interrupted run.")
        folder = None if checkpoints is None else Path(checkpoints).expanduser()
        with notes.collect():
            runs = [ordered_table(source, self._config.data) for source in as_runs(normal)]
            self._pipeline = fit_pipeline(
                runs, self._config, self._known, folder, resume, callbacks, logger
            )
        self._writes, self._new_periods = self._pipeline is not None, False
        if self._pipeline is not None:
            self._config = self._pipeline.config  # It now names the tracker's run, if any.
        return self

    def calibrate(self, normal: Any = None, *, risk: float | None = None) -> Self:
        """Refresh the scales and the threshold from new normal data, change the risk, or both.

        Args:
            normal: New normal data, as for ``fit``. The periods of training that were given as
                times still apply, unless ``load`` was given ``data.periods``.
            risk: The share of normal rows that may be in alarm.

        Returns:
            This detector, changed in place.

        Raises:
            ConfigError: Neither is given, or the threshold's rule has no risk.
            DataError: The data has too few rows, or no values of some signal.
            ModelError: The detector is not trained.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
            >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
            >>> detector = cgad.Detector("fast").fit(normal)
            >>> detector.calibrate(normal[300:], risk=0.01).config["threshold"]["risk"]
            0.01
        """
        pipeline, config = self._trained, self._config
        if normal is None and risk is None:
            raise ConfigError("Nothing to calibrate: give new normal data, a new risk, or both.")
        if risk is not None:
            if config.threshold.kind == "paper":
                raise ConfigError("This model uses its paper's threshold rule, which has no risk.")
            config = amend(config, "threshold", {"threshold.risk": risk})
        with notes.collect():
            data = None if normal is None else pipeline.prepare(as_runs(normal), self._new_periods)
            self._pipeline, self._config = calibrate(pipeline, config, data), config
        return self

    def to(self, device: str) -> Self:
        """Run the trained networks on this device from now on, in scoring and in ``calibrate``.

        They keep double precision there. The device is not saved, and a new ``fit`` forgets it.

        Args:
            device: ``cpu``, ``cuda`` or ``cuda:N``. A model without a network stays on the CPU.

        Returns:
            This detector, changed in place.

        Raises:
            ConfigError: There is no such device.
            ModelError: The detector is not trained.

        Example:
            >>> import cgad, numpy as np
            >>> normal = np.random.default_rng(0).normal(size=(400, 2))
            >>> cgad.Detector("fast").fit(normal).to("cpu")
            <cgad.Detector 'fast', 2 signals>
        """
        pipeline = self._trained
        if device != "cpu":
            from cgad.training.hardware import checked_device  # Imports torch.

            device = checked_device(device)
        self._pipeline = replace(pipeline, device=device)
        return self

    def score(self, new: Any) -> Result:
        """Score every row. Each call starts afresh.

        Args:
            new: A table with the signals of training. Other columns are ignored.

        Returns:
            Scores and alarms on the table's index, and the events with their causes.

        Raises:
            DataError: The table cannot be read, or lacks a signal of the model.
            ModelError: The detector is not trained.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
            >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
            >>> detector = cgad.Detector("fast").fit(normal)
            >>> new = normal.assign(flow=normal["flow"] + 3 * (normal.index >= 500))
            >>> bool(detector.score(new).alarm[510])
            True
        """
        return self.stream().update(new)

    def stream(self, state: PathLike | None = None) -> Stream:
        """Start scoring rows as they arrive.

        Args:
            state: A file that ``Stream.save`` wrote, to go on from.

        Returns:
            A stream of its own; a detector can feed several.

        Raises:
            ModelError: The detector is not trained, or the state is damaged or another model's.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
            >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
            >>> detector = cgad.Detector("fast").fit(normal)
            >>> len(detector.stream().update(normal[:10]).score)
            10
        """
        return Stream(Scorer(self._trained, self._preset, state))

    def explain(
        self, new: Any, start: Any = None, end: Any = None, target: str | None = None
    ) -> Explanation:
        """Rank the causes of whatever is abnormal in a stretch of rows.

        Args:
            new: A table, as for ``score``.
            start: The first row, as a position or a timestamp. By default the table's first.
            end: The position after the last row, or the timestamp of the last.
            target: The signal whose trouble is to be explained.

        Returns:
            The likely causes, the affected signals and the changed links, strongest first.

        Raises:
            DataError: The table cannot be read, the stretch is empty, or the target is unknown.
            ModelError: The detector is not trained.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
            >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
            >>> detector = cgad.Detector("fast").fit(normal)
            >>> new = normal.assign(flow=normal["flow"] + 3 * (normal.index >= 500))
            >>> detector.explain(new, 500, 550).causes.index[0]
            'flow'
        """
        return explain_rows(self._trained, new, start, end, target)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model folder. In a distributed run, only the first rank does.

        Args:
            path: The folder.
            overwrite: Replace a model that is already there.

        Raises:
            ModelError: The detector is not trained, or the folder is taken.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
            >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
            >>> detector = cgad.Detector("fast").fit(normal)
            >>> detector.save("pump-model", overwrite=True)
        """
        if self._writes:
            folder = Path(path).expanduser()
            origin = {"preset": self._preset, "graph_given": self._known is not None}
            storage.save_model(folder, self._trained, origin, overwrite)
            record_model(self._config, folder)

    @classmethod
    def load(cls, path: PathLike, config: Layer = None) -> Self:
        """Open a trained model.

        Args:
            path: A model folder, or one ``.ckpt`` of a training run.
            config: Changes to ``data.*`` keys, for files laid out unlike the training files.

        Returns:
            A detector that scores as the saved one did.

        Raises:
            ModelError: There is no model there, or it is damaged or of a later format.
            ConfigError: ``config`` changes anything but ``data.*``.

        Example:
            >>> import cgad, numpy as np, pandas as pd
            >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
            >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
            >>> detector = cgad.Detector("fast").fit(normal)
            >>> detector.save("pump-model", overwrite=True)
            >>> cgad.Detector.load("pump-model").threshold == detector.threshold
            True
        """
        path = Path(path).expanduser()
        if path.suffix == ".ckpt" and not path.is_dir():
            pipeline = load_checkpoint(path)
            origin = {"preset": "checkpoint", "graph_given": False}
        else:
            pipeline, origin = storage.load_model(path)
        if config:
            pipeline = pipeline.with_config(amend(pipeline.config, "data", config))
        self = cls._around(pipeline, str(origin["preset"]), bool(origin["graph_given"]))
        self._new_periods = bool(config and amend(Config(), "data", config).data.periods)
        return self

    @classmethod
    def from_module(cls, module: "DetectorModule", data: "WindowDataModule") -> Self:
        """Make a detector of a network that you have trained: its scales and threshold are learnt.

        It takes a copy of the weights as they are now, and saves and loads like any other.

        Args:
            module: One of ``cgad.lightning``, or a registered subclass of ``DetectorModule``.
            data: The ``WindowDataModule`` that it was trained on, or one made alike. Its
                ``scoring.*`` and ``threshold.*`` keys are laid over the module's preset.

        Returns:
            A trained detector.

        Raises:
            ConfigError: The module's class is not registered.
            DataError: The data is not the module's, or has too few held-out rows.
            ModelError: Some weights are not finite, or its constructor does not make it again.

        Example:
            >>> import cgad, lightning, numpy as np
            >>> from cgad.lightning import AE, WindowDataModule
            >>> data = WindowDataModule(np.random.default_rng(0).normal(size=(400, 3)))
            >>> module = AE(data.signals)
            >>> lightning.Trainer(max_epochs=1, barebones=True).fit(module, data)
            >>> cgad.Detector.from_module(module, data)
            <cgad.Detector 'ae', 3 signals>
        """
        from cgad.training.from_module import pipeline_around

        with notes.collect():
            pipeline, preset = pipeline_around(module, data)
        self = cls._around(pipeline, preset, graph_given=bool(pipeline.graph.links))
        self._writes = module.global_rank == 0
        return self

    @classmethod
    def _around(cls, pipeline: Pipeline, preset: str, graph_given: bool) -> Self:
        self = cls.__new__(cls)
        self._preset, self._config, self._pipeline = preset, pipeline.config, pipeline
        self._known = pipeline.graph if graph_given else None
        self._writes, self._new_periods = True, False
        return self


def discover(
    normal: Any,
    method: str = "pcmci_plus",
    max_lag: int | None = None,
    alpha: float | str | None = None,
    config: Layer | list[Layer] = None,
) -> Graph:
    """Find the causal graph of normal data.

    Args:
        normal: A table, or a list of separate runs that no lag crosses.
        method: A ``discovery.kind``, such as ``pcmci_plus``, ``fges`` or ``granger_lasso``.
        max_lag: The longest lag, in rows. By default the method's own.
        alpha: The significance level, or ``"auto"``. By default the method's own.
        config: Further settings, as for ``Detector``.

    Returns:
        The graph, which ``Detector(graph=...)`` takes.

    Raises:
        ConfigError: The method is unknown, or does not take a setting.
        DataError: The data cannot be read, or has no signal or too few rows.

    Example:
        >>> import cgad, numpy as np, pandas as pd
        >>> pump, noise = np.random.default_rng(0).normal(size=(2, 600))
        >>> normal = pd.DataFrame({"pump": pump, "flow": pump + 0.3 * noise})
        >>> normal["flow"] = normal["flow"].shift(1)
        >>> [link[:3] for link in cgad.discover(normal, max_lag=1, alpha=0.001).links]
        [('pump', 'flow', 1)]
    """
    from cgad.discovery import find_graph

    given: Mapping[str, Any] = {"max_lag": max_lag, "alpha": alpha}
    chosen = {key: value for key, value in given.items() if value is not None}
    layers = [{"discovery.kind": "none"}, {"discovery.kind": method}, *as_list(config)]
    settings = load_config("fast", *layers, {"discovery": chosen})
    with notes.collect():
        _, data = Preparer.fit(as_runs(normal), settings.data)
        check_length(len(data))
        return find_graph(data, settings, None)


def pipeline_of(detector: Detector) -> Pipeline:
    """The trained stages behind a detector, for the commands, the fleet and the monitor."""
    return detector._trained


def sensitivity_of(detector: Detector) -> Sensitivity:
    """The remembered figures of a detector as it now stands, for the commands too."""
    if detector._sensitivity is None or detector._sensitivity.pipeline is not detector._trained:
        detector._sensitivity = Sensitivity(detector._trained)
    return detector._sensitivity


def saves_model(detector: Detector) -> bool:
    """False in a process that only helped the first one of a distributed run."""
    return detector._writes


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)
