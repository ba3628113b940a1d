"""The linear model, and the networks that compete to correct each of its residuals."""

import numpy as np

from cgad.config.mechanisms import HybridConfig
from cgad.core import notes
from cgad.core.evidence import Evidence, HeldOut
from cgad.core.series import Array, Rows, Runs, Signals, StateDict
from cgad.graph import Graph
from cgad.models.base import Job, Model
from cgad.models.hybrid.candidates import CONVOLUTION, CVAE, Member, candidates
from cgad.models.hybrid.correction import Correction
from cgad.models.hybrid.quick_test import promising
from cgad.models.hybrid.table import TrainingTable, unevened, with_terms
from cgad.models.linear import LinearModel

_LEAST_GAIN = 0.25
"""The share of a signal's held-out squared error that its network must remove to be kept."""
_STORED = {CVAE: "correction", CONVOLUTION: "convolution"}
"""Each kind's key, in a stored model and in the state of a stream."""
_WORDS = {CVAE: "a CVAE of the same inputs", CONVOLUTION: "a convolution over the parents' history"}


class HybridModel(Model):
    """The linear model's evidence, less what a network can tell from the parents.

    Each network starts at zero, which is the linear solution. If none is kept, this is the linear
    model exactly, and scoring does not import torch.
    """

    config: HybridConfig

    def __init__(self, config: HybridConfig, signals: Signals, graph: Graph) -> None:
        super().__init__(config, signals, graph)
        self._linear = LinearModel(config, signals, graph)
        self.corrections: dict[str, Correction] = {}
        """By kind of network. No residual is in two of them."""
        self._held: HeldOut | None = None

    @property
    def history(self) -> int:
        return max([self.linear.history, *(each.history for each in self.corrections.values())])

    @property
    def linear(self) -> LinearModel:
        return self._linear

    @property
    def _out_of_fold(self) -> bool:
        """False for the settings of format 1, whose checkpoints fit its residuals alone."""
        return bool(self.config.terms or self.config.incidents or self.config.quick_test)

    def fit(self, job: Job) -> None:
        self.linear.fit(job)
        self.graph, self._held = self.linear.graph, self.linear.held_out(job)
        if self.config.networks == "none":
            return
        if len(job.data) < self.config.min_rows:
            notes.inform(
                f"The mechanisms stay linear: a network needs {self.config.min_rows:,} rows to "
                f"prove a gain (model.min_rows), and there are {len(job.data):,}."
            )
        else:
            self._learn_networks(job, self._held)

    def _learn_networks(self, job: Job, held: HeldOut) -> None:
        config, linear = self.config, self.linear
        chosen = [kind for kind in _STORED if config.networks in (kind, "both")]
        kinds = {kind: candidates(linear, kind) for kind in chosen}
        if not (members := list({member: None for own in kinds.values() for member in own})):
            return
        if self._out_of_fold:
            table = TrainingTable.out_of_fold(linear, job, held, members, config.max_rows)
        else:
            table = TrainingTable.in_sample(linear, job, members, config.max_rows)
        if config.quick_test:
            kinds = promising(table, kinds, job.config.seed)
            if not any(kinds.values()):
                notes.inform(
                    "No network was trained: a quick test found nothing left for one to learn "
                    "(model.quick_test)."
                )
                return
        trained = [Correction.trained(kind, own, table, job) for kind, own in kinds.items() if own]
        best: dict[Member, tuple[float, str]] = {}
        for each in trained:
            for member, ratio in zip(kinds[each.kind], each.ratios, strict=True):
                if ratio <= best.get(member, (1 - _LEAST_GAIN,))[0]:
                    best[member] = ratio, each.kind
        winners = {(member, kind) for member, (_, kind) in best.items()}
        for each in trained:
            kept = np.flatnonzero([(member, each.kind) in winners for member in kinds[each.kind]])
            if len(kept):
                self.corrections[each.kind] = each.keeping(kept, linear.mechanisms.columns)
        none = "The mechanisms stay linear: no network won on the held-out rows."
        for line in self._served() or [none]:
            notes.inform(line)

    def _served(self) -> list[str]:
        names = np.array(self.signals.names)
        return [
            "A network beat the linear mechanism on held-out rows for "
            f"{notes.listing(names[np.unique(each.members.targets)].tolist())}: {_WORDS[kind]}."
            for kind, each in self.corrections.items()
        ]

    def advice(self) -> list[str]:
        return [*self._served(), *self.linear.advice()]

    def step(self, values: Array, observed: Array, state: StateDict) -> Evidence:
        return self.apply(Rows(values, observed), state)

    def apply(self, rows: Rows, state: StateDict) -> Evidence:
        return self._corrected(rows, state)

    def _corrected(self, rows: Rows, state: StateDict, given: Array | None = None) -> Evidence:
        """``given`` are [rows, views, signals] residuals to correct in place of the model's own."""
        mechanisms, pieces, done = self.linear.mechanisms, [], 0
        for block, table, known, evidence in self.linear.blocks(
            rows, state.setdefault("linear", {})
        ):
            count = len(evidence)
            if given is not None:
                evidence.values[:] = given[done : done + count]
            for kind, each in self.corrections.items():
                views, targets = each.members[:2]
                residuals, widths = unevened(mechanisms, views, targets, table, known, count)
                if given is not None:
                    residuals = evidence.values[:, views, targets] * widths
                usable = self._usable(block, known[-count:])
                columns = np.hstack([table[-count:], residuals])
                seen = np.hstack([usable, usable[:, targets]])
                each.correct(evidence, columns, seen, widths, state.setdefault(_STORED[kind], {}))
            pieces.append(evidence)
            done += count
        return pieces[0] if len(pieces) == 1 else Evidence.join(pieces)

    def _usable(self, rows: Rows, known: Array) -> Array:
        """The known cells, but for those rounded by more than the blur that networks train on."""
        if rows.rounding is None:
            return known
        coarse = rows.rounding > self.signals.reading_noise(self.config.tolerance)
        return np.asarray(known & ~with_terms(self.linear.mechanisms, coarse))

    def held_out(self, job: Job) -> HeldOut:
        """The linear model's own, with the corrected residuals put in."""
        held, self._held = self._held or self.linear.held_out(job), None
        return self._put_in(held, ~job.held_out)

    def on_normal_rows(self, data: Runs) -> HeldOut:
        return self._put_in(self.linear.on_normal_rows(data), np.zeros(len(data), dtype=bool))

    def _put_in(self, held: HeldOut, trained: Array) -> HeldOut:
        """On the rows that a network trained on, its residuals are widened by its optimism."""
        values = held.evidence.values
        for state, rows in held.data.blocks() if self.corrections else ():
            given = values[rows] if self._out_of_fold else None
            found = self._corrected(held.data.rows(rows), state, given).values
            for each in self.corrections.values():
                factor = np.where(trained[rows, None], each.optimism, 1.0)
                values[rows, *each.members[:2]] = factor * found[:, *each.members[:2]]
        return held

    def state_dict(self) -> StateDict:
        networks = {_STORED[kind]: each.state_dict() for kind, each in self.corrections.items()}
        return {"linear": self.linear.state_dict(), **networks}

    def load(self, stored: StateDict) -> None:
        self.linear.load(stored["linear"])
        for kind, key in _STORED.items():
            if network := stored.get(key):
                self.corrections[kind] = Correction.restore(kind, self.signals, network)
