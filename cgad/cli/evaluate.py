"""``cgad evaluate``."""

import json
from pathlib import Path
from typing import Annotated

import typer

from cgad.cli.common import AsJson, DataFile, ReadSettings, open_model
from cgad.errors import ConfigError

_TITLES = {
    "ap": "Average precision",
    "auroc": "AUROC",
    "precision": "Precision",
    "recall": "Recall",
    "f1": "F1",
    "false_alarm_rate": "False-alarm rate",
    "events": "Labelled events",
    "events_found": "Events found",
    "delay": "Mean delay (rows)",
}


def command(
    model: Annotated[
        Path, typer.Argument(metavar="DIR", help="The model folder, or one .ckpt of its run.")
    ],
    file: DataFile,
    labels: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The label column; by default the model's data.label."),
    ] = None,
    as_json: AsJson = False,
    settings: ReadSettings = None,
) -> None:
    """Compare the alarms with labels. The threshold stays the model's own."""
    from cgad.core.notes import collect, note
    from cgad.detector import pipeline_of
    from cgad.inference.scorer import Scorer
    from cgad.io import read_labels
    from cgad.metrics import detection_metrics
    from cgad.report.records import events_frame, plain
    from cgad.training.tracking import record_evaluation

    pipeline = pipeline_of(open_model(model, settings, label=labels))
    config, scorer = pipeline.config, Scorer(pipeline)
    if config.data.label is None:
        raise ConfigError("Name the column that holds the labels with --labels COLUMN.")
    if config.data.label in pipeline.preparer.signals.names:
        note(
            f"The model took {config.data.label!r} for a signal, so these figures are too good. "
            "Train again with --set data.label=COLUMN."
        )
    with collect():
        table = scorer.read(file)
        truth = read_labels(table.frame, config.data.label)
        result = scorer.score(table)
    found = detection_metrics(truth, result.score.to_numpy(), result.alarm.to_numpy(), table.starts)
    metrics = {name: plain(value) for name, value in found.items()}
    if as_json:
        print(json.dumps(metrics | {"threshold": result.threshold}, indent=2))
    else:
        for name, title in _TITLES.items():
            value = metrics[name]
            print(f"{title:<20}{'undefined' if value is None else round(value, 4)}")
    record_evaluation(config, model, file, table.frame, metrics, events_frame(result.events))
