"""MSL and SMAP: spacecraft channels, each one sensor and the flags of the commands sent."""

import gzip
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cgad.datasets.base import Dataset, Entity, Recording
from cgad.datasets.public.locate import locate, matching


def _listing(folder: Path) -> pd.DataFrame:
    return pd.read_csv(locate(folder, "labeled_anomalies.csv"))


def _find(spacecraft: str, folder: Path) -> list[str]:
    listing = _listing(folder)
    channels = sorted(set(listing["chan_id"][listing["spacecraft"] == spacecraft]))
    return [name for name in channels if matching(folder / "train", f"{name}.npy")]


def _channel(path: Path) -> pd.DataFrame:
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as handle:
        values = np.load(handle, allow_pickle=False)
    return pd.DataFrame(values).rename(columns=lambda at: f"command{at}" if at else "sensor")


def _read(folder: Path, name: str) -> Entity:
    train, test = (_channel(locate(folder / part, f"{name}.npy")) for part in ("train", "test"))
    listing = _listing(folder)
    labels = np.zeros(len(test), dtype=bool)
    # SMAP lists the channel P-2 twice; both lines count.
    for sequences in listing["anomaly_sequences"][listing["chan_id"] == name]:
        for first, last in json.loads(sequences):
            labels[first : last + 1] = True
    return Entity(name, [train], [Recording(name, test, labels)])


MSL, SMAP = (
    Dataset(
        spacecraft.lower(),
        "https://github.com/khundman/telemanom",
        "labeled_anomalies.csv and the folders train and test",
        partial(_find, spacecraft),
        _read,
    )
    for spacecraft in ("MSL", "SMAP")
)
