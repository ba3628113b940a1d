"""C-MAPSS FD004: turbofan engines run to failure under six operating conditions."""

from pathlib import Path

import numpy as np
import pandas as pd

from cgad.datasets.base import Dataset, Entity, Recording
from cgad.datasets.public.locate import locate, numbers, one_entity

FILE = "train_FD004.txt"
SENSORS = [f"s{n}" for n in range(1, 22)]
NORMAL_ABOVE, ANOMALOUS_BELOW = 130, 20  # Cycles left.
TEST_EVERY = 6


def _read(folder: Path, name: str) -> Entity:
    table = numbers(locate(folder, f"train_{name}.txt"))
    train, tests = [], []
    for unit in np.unique(table[:, 0]).astype(int):
        rows = table[table[:, 0] == unit]
        data = pd.DataFrame(rows[:, 5:], columns=SENSORS)  # After unit, cycle and 3 settings.
        left = rows[:, 1].max() - rows[:, 1]
        normal, anomalous = left > NORMAL_ABOVE, left < ANOMALOUS_BELOW
        if unit % TEST_EVERY == 0:
            tests.append(Recording(f"unit-{unit}", data, anomalous, normal | anomalous))
        elif normal.any():
            train.append(data[normal])
    return Entity(name, train, tests)


CMAPSS = Dataset(
    "cmapss", "https://github.com/oluies/tedsds", FILE, one_entity("FD004", FILE), _read
)
