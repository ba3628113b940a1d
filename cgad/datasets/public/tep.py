"""The Tennessee Eastman plant: one normal run, and a test run for each of 21 faults."""

from pathlib import Path

import numpy as np
import pandas as pd

from cgad.datasets.base import Dataset, Entity, Recording
from cgad.datasets.public.locate import locate, numbers, one_entity

SIGNALS = [f"XMEAS{n}" for n in range(1, 42)] + [f"XMV{n}" for n in range(1, 12)]
FAULTS = 21
NORMAL_ROWS = 160


def _read(folder: Path, name: str) -> Entity:
    train = pd.DataFrame(numbers(locate(folder, "d00.dat")).T, columns=SIGNALS)
    tests = []
    for fault in range(FAULTS + 1):
        data = pd.DataFrame(numbers(locate(folder, f"d{fault:02}_te.dat")), columns=SIGNALS)
        labels = (np.arange(len(data)) >= NORMAL_ROWS) & (fault > 0)
        tests.append(Recording(f"d{fault:02}", data, labels, reference=fault == 0))
    return Entity(name, [train], tests)


TEP = Dataset(
    "tep",
    "https://github.com/camaramm/tennessee-eastman-profBraatz",
    "d00.dat and d00_te.dat to d21_te.dat",
    one_entity("tep", "d00.dat"),
    _read,
    measures=("rate", "f1", "false_alarm_rate"),
)
