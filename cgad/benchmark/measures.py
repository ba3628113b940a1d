"""The measures that an experiment can ask for, from a trained detector."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from cgad import metrics
from cgad.benchmark import figures
from cgad.benchmark.experiment import Source
from cgad.benchmark.figures import Figures
from cgad.core import notes
from cgad.core.evidence import Trace
from cgad.core.series import Array
from cgad.datasets import Entity
from cgad.errors import ConfigError
from cgad.inference import CONTEXT, traces
from cgad.metrics import research, structure
from cgad.pipeline import Pipeline
from cgad.results import Explanation

FPRS = (0.01, 0.05, 0.1)


class Trial:
    """A trained detector on an entity's test recordings, each of which is scored only once."""

    def __init__(self, pipeline: Pipeline, entity: Entity, source: Source, seed: int) -> None:
        self.pipeline, self.entity, self.source, self.seed = pipeline, entity, source, seed

    @cached_property
    def traces(self) -> list[Trace]:
        frames = (self.pipeline.read(test.data) for test in self.entity.tests)
        return [Trace.join([t for *_, t in traces(self.pipeline, frame, {})]) for frame in frames]

    @cached_property
    def explanations(self) -> list[Explanation]:
        """What ``Detector.explain`` says of each incident."""
        found = []
        for test, trace in zip(self.entity.tests, self.traces, strict=True):
            for incident in test.incidents:
                lead = min(incident.start, CONTEXT)
                excerpt = trace[incident.start - lead : incident.end]
                found.append(self.pipeline.diagnoser.explain(excerpt, lead, incident.target))
        return found

    @property
    def labelled(self) -> bool:
        return any(map(len, figures.evaluated_rows(self.entity, [t.score for t in self.traces])))

    def evaluated(self, part: str) -> Array:
        """One field of the traces, on the evaluated rows."""
        columns = [getattr(trace, part) for trace in self.traces]
        return np.concatenate(figures.evaluated_rows(self.entity, columns))


def _detection(trial: Trial) -> Figures:
    if not trial.labelled:
        return {}
    scores, alarms = [t.score for t in trial.traces], [t.alarm for t in trial.traces]
    labels, starts = figures.evaluated_labels(trial.entity)
    score, chance = trial.evaluated("score"), np.random.default_rng(trial.seed).random(len(labels))
    return {
        **figures.detection_figures(trial.entity, scores, alarms),
        **{f"tpr_at_{fpr}": research.tpr_at_fpr(labels, score, fpr) for fpr in FPRS},
        "composite_f1": research.composite_f1(labels, trial.evaluated("alarm"), starts),
        "best_threshold_f1": research.best_f1(labels, score),
        "best_threshold_f1_random": research.best_f1(labels, chance),
        "point_adjusted_f1": research.point_adjusted_f1(labels, score, starts),
        "point_adjusted_f1_random": research.point_adjusted_f1(labels, chance, starts),
    }


def _volume(trial: Trial) -> Figures:
    if not trial.labelled:
        return {}
    labels, starts = figures.evaluated_labels(trial.entity)
    return {"vus_pr": research.vus_pr(labels, trial.evaluated("score"), starts)}


def _diagnosis(trial: Trial) -> Figures:
    entity, whys = trial.entity, trial.explanations
    link_ranks = [
        metrics.rank_of(why.links.set_index(["source", "target", "lag"])["strength"], truth.links)
        for truth, why in zip(figures.incidents_of(entity), whys, strict=True)
        if truth.links
    ]
    return {
        **figures.cause_figures(entity, [why.causes for why in whys]),
        **figures.affected_figures(entity, [why.affected for why in whys]),
        "link_top1": figures.mean(rank == 1 for rank in link_ranks),
    }


def _structure(trial: Trial) -> Figures:
    found, truth = trial.pipeline.graph, trial.entity.graph
    accuracy = {} if truth is None else metrics.graph_metrics(found, truth)
    pairs = trial.entity.pairs if truth is None else structure.linked_pairs(truth)
    if pairs is not None:
        accuracy |= structure.pair_f1(structure.linked_pairs(found), pairs)
    return {"links": len(found.links), **accuracy}


def _named_signal(trial: Trial) -> Figures:
    name, names = trial.source.signal, trial.pipeline.preparer.signals.names
    if name is None or not trial.labelled:
        return {}
    if name not in names:
        raise ConfigError(f"There is no signal {name!r}. Choose from {notes.listing(names, 60)}.")
    labels, scores = figures.evaluated_labels(trial.entity)[0], trial.evaluated("signals")
    own = scores[:, names.index(name)]
    found = metrics.detection_metrics(labels, own, own > trial.pipeline.calibration.threshold)
    result = {f"signal_{key}": found[key] for key in SIGNAL_DETECTION}
    faulty, early = pd.DataFrame(scores[labels], columns=list(names)), trial.source.early_rows
    for span, rows in {"": faulty, "_early": faulty[:early], "_late": faulty[early:]}.items():
        result[f"signal_rank{span}"] = metrics.rank_of(rows.mean(), [name]) if len(rows) else None
    return result


SIGNAL_DETECTION = ("ap", "precision", "recall", "f1", "false_alarm_rate")

GROUPS: dict[Callable[[Trial], Figures], tuple[str, ...]] = {
    _detection: (
        *("ap", "auroc", "precision", "recall", "f1", "false_alarm_rate"),
        *("events", "events_found", "event_recall", "delay", "rate", "ap_or_rate", "composite_f1"),
        *(f"tpr_at_{fpr}" for fpr in FPRS),
        *("best_threshold_f1", "best_threshold_f1_random"),
        *("point_adjusted_f1", "point_adjusted_f1_random"),
    ),
    _diagnosis: (*(f"top{k}" for k in figures.TOP), "hit", "link_top1"),
    _structure: ("links", "graph_precision", "graph_recall", "directed_f1", "undirected_f1"),
    _named_signal: (
        *(f"signal_{key}" for key in SIGNAL_DETECTION),
        *("signal_rank", "signal_rank_early", "signal_rank_late"),
    ),
    _volume: ("vus_pr",),
}
COSTLY = (_volume,)
"""Computed only when asked for. The rest always are, so that a kept cell serves other tables."""

MEASURES = (*(name for names in GROUPS.values() for name in names), "seconds")

COMPANIONS = {
    "f1": ("false_alarm_rate",),
    "event_recall": ("false_alarm_rate",),
    "composite_f1": ("false_alarm_rate",),
    "signal_f1": ("signal_false_alarm_rate",),
    "best_threshold_f1": ("best_threshold_f1_random", "f1"),
    "point_adjusted_f1": ("point_adjusted_f1_random", "f1"),
}
"""What must stand beside a figure that would flatter by itself."""


def with_companions(names: Iterable[str]) -> list[str]:
    shown = []
    for name in names:
        if name not in MEASURES:
            raise ConfigError(f"There is no measure {name!r}. Choose from {', '.join(MEASURES)}.")
        shown += [name, *with_companions(COMPANIONS.get(name, ()))]
    return list(dict.fromkeys(shown))


def measure(trial: Trial, wanted: Sequence[str]) -> Figures:
    """The wanted figures and all cheap ones, None where the data holds no truth for them."""
    found: Figures = {}
    for group, names in GROUPS.items():
        if group not in COSTLY or set(names) & set(wanted):
            found |= dict.fromkeys(names) | group(trial)
    return found
