"""The model that gives every signal a mechanism and gathers their scores."""

from collections import defaultdict

import numpy as np

from cgad.config.mechanisms import MechanismsConfig
from cgad.core import notes
from cgad.core.evidence import Evidence
from cgad.core.series import Array, Signals, StateDict
from cgad.errors import ConfigError
from cgad.graph import Graph, parents_of
from cgad.models.base import Job, Model
from cgad.models.density.conditional import Conditional, Gaussian, Kernel, Neural
from cgad.models.density.inputs import Inputs
from cgad.models.density.roots import Roots
from cgad.models.density.tail import Tail
from cgad.stats.regression import Variable

SILENT_ROWS = 10
"""A parent that gives no value for this many rows in a row is worth a note."""


class MechanismModel(Model):
    """How unlikely each signal is given its parents.

    The evidence is -log of a density, or of a tail probability, in nats.

    W. Yang, K. Zhang and S. C. H. Hoi (2022). A Causal Approach to Detecting Multivariate
    Time-series Anomalies and Root Causes. arXiv:2206.15033.

    L. Heppel, A. Gerhardus, F. Rewicki, J. Deeken and G. Waxenegger-Wilfing (2024). Leveraging
    Causal Information for Multivariate Timeseries Anomaly Detection. 35th International
    Conference on Principles of Diagnosis and Resilient Systems. doi:10.4230/OASIcs.DX.2024.11.
    """

    signed = False
    config: MechanismsConfig

    def __init__(self, config: MechanismsConfig, signals: Signals, graph: Graph) -> None:
        super().__init__(config, signals, graph)
        self.tail: Tail | None = None
        groups: dict[type[Conditional], dict[int, list[Variable]]] = defaultdict(dict)
        self.roots = []
        """The signals without parents that get no density of their own."""
        varying = signals.varying
        for target, linked in enumerate(parents_of(graph)):
            parents = {cell for cell in linked if varying[cell[0]]} - {(target, 0)}
            if not varying[target]:
                groups[Gaussian][target] = []
            elif parents:
                kernel = config.mechanism == "ckde" or len(parents) < config.ckde_below
                cells = {(at, lag + back) for at, lag in parents for back in range(config.window)}
                groups[Kernel if kernel else Neural][target] = sorted(cells)
            elif config.roots == "kde":
                groups[Kernel][target] = []
            elif config.roots == "autoregression":
                groups[Gaussian][target] = [(target, lag + 1) for lag in range(config.root_window)]
            else:
                self.roots.append(target)
        self.parts: dict[str, Conditional | Roots] = {
            kind.__name__.lower(): kind(
                config, signals, graph, Inputs.of(list(group), list(group.values()))
            )
            for kind, group in groups.items()
        }
        if self.roots and config.roots != "none":
            self.parts["roots"] = Roots(config, signals, graph, self.roots)

    @property
    def history(self) -> int:
        return max(part.history for part in self.parts.values())

    def fit(self, job: Job) -> None:
        if self.roots and self.config.roots == "none":
            if len(self.roots) == self.signals.varying.sum():
                raise ConfigError(
                    "No signal has a parent in the graph, and model.roots is none, so nothing "
                    "would be watched. Choose another model.roots, or give a graph with links."
                )
            names = notes.listing(self.signals.names[at] for at in self.roots)
            notes.note(f"These signals have no parents and are not watched: {names}.")
        for part in self.parts.values():
            part.fit(job)
        self.tail = None
        if self.config.score != "likelihood":
            self.tail = Tail.fit(self.held_out(job).evidence.values[:, 0])

    def step(self, values: Array, observed: Array, state: StateDict) -> Evidence:
        self._watch_for_silence(observed, state)
        surprise, expected = np.full((2, *values.shape), np.nan)
        for name, part in self.parts.items():
            evidence = part.step(values, observed, state.setdefault(name, {}))
            surprise[:, part.targets] = evidence.values[:, 0]
            if evidence.expected is not None:
                expected[:, part.targets] = evidence.expected
        if self.tail is None:
            return Evidence(surprise[:, None], expected)
        surprise = self.tail(surprise)
        return Evidence(surprise[:, None], expected, excess=surprise / -np.log(self.config.level))

    def _watch_for_silence(self, observed: Array, state: StateDict) -> None:
        """Name the signals that go unscored because a parent has fallen silent."""
        before = state.pop("silent", 0)
        if observed.all():
            return
        rows = np.arange(1, len(observed) + 1)[:, None]
        silence = rows - np.maximum.accumulate(np.where(observed, rows, -before))
        state["silent"] = silence[-1].copy()
        names = self.signals.names
        for parent in np.flatnonzero((silence == SILENT_ROWS).any(axis=0)).tolist():
            children = {
                target
                for part in self.parts.values()
                if isinstance(part, Conditional)
                for target in part.inputs.needing(parent)
            }
            if children:
                notes.note(
                    f"While {names[parent]!r} gives no value, the signals that it drives are not "
                    f"scored either: {notes.listing(names[at] for at in sorted(children))}."
                )

    def state_dict(self) -> StateDict:
        parts = {name: part.state_dict() for name, part in self.parts.items()}
        return parts if self.tail is None else {**parts, "tail": self.tail.state_dict()}

    def load(self, stored: StateDict) -> None:
        for name, part in self.parts.items():
            part.load(stored[name])
        self.tail = None if self.config.score == "likelihood" else Tail(**stored["tail"])
