"""The false events to expect, and whether the model has seen too little data. Nothing is scored."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cgad.pipeline import Pipeline

ROWS_PER_SIGNAL = 10
"""The usual rule of thumb for regression: ten rows for each candidate input."""
_DAY = 864e8
"""In microseconds."""


@dataclass(frozen=True)
class Outlook:
    """What to expect while normal operation stays as it was in training."""

    false_events_per_1000_rows: float
    false_events_per_day: float | None
    """None if the training rows had no times."""
    too_little_data: list[str]
    """A sentence for each way in which the rows are too few."""

    @classmethod
    def of(cls, pipeline: Pipeline) -> Self:
        """With k events among the n held-out scores, the rate is (k + 1/2) / n.

        That is a Poisson rate's posterior mean under Jeffreys' prior, so a short record without
        an event promises little. These scores come from fits that left their rows out, whereas
        a linear model's final fit has seen the excerpt, which would flatter it.
        """
        calibration, config = pipeline.calibration, pipeline.config
        scores = calibration.state_dict()["scores"]
        alarms = np.flatnonzero(scores > calibration.threshold)
        events = np.count_nonzero(np.diff(alarms, prepend=-np.inf) > config.events.gap + 1)
        rate, steps = (events + 0.5) / len(scores), pipeline.preparer.timeline.steps
        per_day = float(rate * _DAY / steps[1]) if len(steps) else None
        return cls(float(1000 * rate), per_day, _shortages(pipeline))

    def sentences(self) -> list[str]:
        rate = f"{_rounded(self.false_events_per_1000_rows)} per 1,000 rows"
        if self.false_events_per_day is not None:
            rate = f"{_rounded(self.false_events_per_day)} a day ({rate})"
        expect = f"False events to expect while normal stays as in training: about {rate}."
        return [expect, *self.too_little_data]


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,g}"


def _shortages(pipeline: Pipeline) -> list[str]:
    if pipeline.excerpt is None:
        return []
    rows, rule = pipeline.excerpt.normal_rows, pipeline.config.threshold
    signals, found = int(pipeline.preparer.signals.varying.sum()), []
    if rows < ROWS_PER_SIGNAL * signals:
        found.append(
            f"Too little data: {rows:,} rows for {signals:,} varying signals. Links will be found "
            f"by chance, and new rows will alarm more often than stated. Give at least "
            f"{ROWS_PER_SIGNAL * signals:,} rows, or fewer signals."
        )
    if rule.kind != "paper" and rows * rule.risk < 1:
        found.append(
            f"Too little data: {rows:,} rows for a risk of {rule.risk:g}, which takes at least "
            f"{1 / rule.risk:,.0f}. Give more rows, or raise threshold.risk."
        )
    return found
