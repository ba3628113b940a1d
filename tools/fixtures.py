"""Store a tiny model for each preset that has none yet: ``python -m tools.fixtures``.

Existing folders are left alone: they stand for what users have stored.
"""

import shutil
import tempfile
import threading
from pathlib import Path

import numpy as np
import pandas as pd

import cgad
from cgad.config import presets
from cgad.monitor.config import read_config
from cgad.monitor.service import Service

FIXTURES = Path(__file__).parents[1] / "tests" / "fixtures"
RESTART = 70
"""The stored stream has seen this many rows, and is in the middle of the fault."""

FORMAT_2 = {"default-2": "default", "fast-2": "fast", "cvae-2": "cvae", "te-gcn-2": "te-gcn"}
"""Further folders, for the presets that store more than they did in format 1."""

SMALL = {
    "ckde": {"model.samples": 100},
    "cvae-ckde": {"model.samples": 100},
    "kde": {"model.samples": 100},
    "iforest": {"model.trees": 10, "model.sample": 32},
    "lstm-vae": {"model.hidden": 4},
    "te-gcn": {"model.channels": 4, "model.blocks": 1, "training.epochs": 10},
    "te-gcn-paper": {"model.channels": 4, "model.blocks": 1},
    "cvae": {"training.epochs": 10, "training.batch_size": 32},
    "default": {"model.min_rows": 200, "training.epochs": 60, "training.batch_size": 32},
}


def table(rows: int, seed: int) -> pd.DataFrame:
    """A linear link, a curved one, a text state and a constant."""
    random = np.random.default_rng(seed)
    a = np.convolve(random.normal(size=rows + 2), [1, 0.6, 0.3], "valid")
    b = np.roll(a, 1) + 0.3 * random.normal(size=rows)
    c = b + 0.4 * b**2 + 0.05 * random.normal(size=rows)
    columns = {"a": a, "b": b, "c": c, "valve": np.where(a > 0, "OPEN", "SHUT"), "set": 5.0}
    index = pd.date_range("2024-01-01", periods=rows, freq="min", name="time")
    return pd.DataFrame(columns, index).round(3)


def store_monitor(folder: Path) -> None:
    """A monitor that was stopped in the middle of the fault, with rows that still wait."""
    with tempfile.TemporaryDirectory() as name:
        scratch, lines = Path(name), (FIXTURES / "new.csv").read_text().splitlines(keepends=True)
        (scratch / "m.yaml").write_text(
            "source: {kind: file, path: rows.csv, step: 1min, wait: 2min}\n"
            "model: {preset: fast, rows: 400}\noutputs: {listen: null}\n"
        )
        history = table(400, seed=0).shift(-400, freq="min").to_csv()
        for text in (history, "".join(lines[1 : RESTART + 1])):
            with (scratch / "rows.csv").open("a") as file:
                file.write(text)
            with Service(read_config(scratch / "m.yaml")) as service:
                service.run(threading.Event(), until_settled=True)
        shutil.copytree(scratch, folder, ignore=shutil.ignore_patterns("lock", "drafts"))


def main() -> None:
    if not (FIXTURES / "new.csv").exists():
        new = table(100, seed=1)
        new.iloc[60:80, 1] += 8
        new.iloc[10, 0] = np.nan
        new.round(3).to_csv(FIXTURES / "new.csv")
    new = cgad.read_table(FIXTURES / "new.csv")
    for name, preset in ({preset: preset for preset in presets()} | FORMAT_2).items():
        if not (folder := FIXTURES / "models" / name).exists():
            config = {"training.epochs": 3, **SMALL.get(preset, {})}
            detector = cgad.Detector(preset, config).fit(table(1000, seed=0))
            detector.save(folder)
            detector.score(new).to_frame().to_csv(folder / "expected.csv", index=False)
            stream = detector.stream()
            stream.update(new[:RESTART])
            stream.save(folder / "stream.state")
    if not (FIXTURES / "monitor").exists():
        store_monitor(FIXTURES / "monitor")


if __name__ == "__main__":
    main()
