"""Choose the default's scoring constants on five data sets, and show how the sixth did.

python -m benchmarks.leave_one_out DATA_FOLDER
"""

import itertools
import logging
import random
import sys
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

from cgad.benchmark.figures import detection_figures, summarise
from cgad.config import load_config
from cgad.datasets import DATASETS
from cgad.discovery import find_graph
from cgad.models.base import Job
from cgad.models.linear import LinearModel
from cgad.preprocessing import Preparer
from cgad.scoring import Calibration

DRAWS = 40
CHOICES = {
    "scoring.caution": [1.5, 2, 2.5, 3],
    "scoring.patience": [1000, 1500, 2500],
    "cgad.scoring.norms.SLACK": [1.5, 2, 3],
    "cgad.scoring.norms.CONSTANT_MOVE": [3, 4, 5],
    "cgad.scoring.norms.CONSTANT_DRIFT": [2, 3, 5],
    "cgad.scoring.norms.UNREST": [(1, 3), (2, 4)],
    "cgad.scoring.multiscale.MultiscaleScorer.tail": [0.01, 0.02],
}
GOALS = {
    "tep": (0.85, 0.92, 0.02),
    "cmapss": (0.99, 0.80, 0.01),
    "batadal": (0.78, 0.75, 0.02),
    "skab": (0.88, 0.79, 0.135),
    "smd": (0.47, 0.33, 0.03),
    "msl": (0.35, 0.18, 0.05),
}
"""Ranking (rate on TEP, else AP), F1 and false-alarm rate."""


def residuals(entity):
    """What does not depend on the constants: the held-out and the test evidence."""
    config = load_config("fast")
    preparer, data = Preparer.fit(entity.train, config.data)
    model = LinearModel(config.model, data.signals, find_graph(data, config))
    job = Job(data, np.zeros(len(data), dtype=bool), config, None)
    model.fit(job)
    tests = [preparer.transform(test.data, {}) for test in entity.tests]
    return entity, model.held_out(job), [(*test, model.step(*test, {})) for test in tests]


def measure(name, entities, constants):
    keys = {key: value for key, value in constants.items() if not key.startswith("cgad.")}
    figures = []
    with ExitStack() as patches:
        for target in constants.keys() - keys.keys():
            patches.enter_context(patch(target, constants[target]))
        for entity, held, tests in entities:
            calibration = Calibration.fit(load_config("fast", keys), held, signed=True)
            traces = [calibration.judge(*test, {}) for test in tests]
            scores, alarms = [t.score for t in traces], [t.alarm for t in traces]
            figures.append(detection_figures(entity, scores, alarms))
    summary = summarise(DATASETS[name], figures)
    return summary["rate" if name == "tep" else "ap"], summary["f1"], summary["false_alarm_rate"]


def shortfall(name, figures):
    """How far below its goals a data set is: in points, the false alarms counting double."""
    (ranking, f1, false_alarms), goal = figures, GOALS[name]
    return sum(np.maximum([goal[0] - ranking, goal[1] - f1, 2 * (false_alarms - goal[2])], 0))


def main(folder):
    logging.disable(logging.WARNING)
    grid = list(itertools.product(*CHOICES.values()))
    draws = [dict(zip(CHOICES, row, strict=True)) for row in random.Random(0).sample(grid, DRAWS)]
    found = {}
    for name in GOALS:
        entities = [residuals(entity) for entity in DATASETS[name].load_all(folder)]
        found[name] = [measure(name, entities, constants) for constants in draws]
    for name in GOALS:
        others = [[shortfall(n, figures) for figures in found[n]] for n in GOALS if n != name]
        best = int(np.argmin(np.sum(others, axis=0)))
        print(name, "{:.3f}, F1 {:.3f} at {:.1%}".format(*found[name][best]), *draws[best].values())


if __name__ == "__main__":
    main(sys.argv[1])
