"""Are the stated sensitivities true on fresh rows? ``python -m benchmarks.sensitivity DATA``.

A detector trains on the first 60% of an entity's normal rows. Faults of 1.5 and 0.3 times the
stated size are then planted in the rest, through the public interface, wherever the rows raise
no alarm by themselves. No label is read.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import cgad
from cgad.datasets import find_dataset
from cgad.datasets.simulators import simulate

SETS = ("tep", "batadal", "smd", "gecco", "lbnl", "pronto", "river", "jumpstarter", "office")
FACTORS = (1.5, 0.3)
ROWS, LEAD = 100, 1000


def planted(rows: pd.DataFrame, name: str, fault: str, size: float, seed: int) -> pd.DataFrame:
    """The rows, with a fault in the last ``ROWS`` readings of one signal."""
    shape = {
        "offset": np.ones(ROWS),
        "drift": np.arange(1, ROWS + 1) / ROWS,
        "spike": np.arange(ROWS) == 0,
        "noise": np.random.default_rng([1, seed]).normal(size=ROWS),
    }[fault]
    return rows.assign(**{name: rows[name] + np.r_[np.zeros(len(rows) - ROWS), size * shape]})


def catches(
    detector: cgad.Detector, fresh: list[pd.DataFrame], table: pd.DataFrame, trials: int
) -> Iterator[tuple[str, str, float, bool]]:
    """Signal, fault, factor and whether it was caught, for each trial of each stated size."""
    ends = [(run, end) for run in fresh for end in range(3 * ROWS // 2, len(run) + 1, 10)]
    chosen = (ends[at] for at in np.unique(np.linspace(0, len(ends) - 1, trials).astype(int)))
    for number, (run, end) in enumerate(chosen):
        rows = run.iloc[max(end - ROWS - LEAD, 0) : end]
        if detector.score(rows).alarm.iloc[-ROWS:].any():
            continue
        for (name, fault), size in table.stack().items():
            for factor in FACTORS if 0 < size < np.inf else ():
                faulty = planted(rows, name, fault, (-1) ** number * factor * size, number)
                yield name, fault, factor, detector.score(faulty).alarm.iloc[-ROWS:].any()


def split(runs: list[pd.DataFrame]) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """The first 60% of the rows, and the rest."""
    cuts = round(0.6 * sum(map(len, runs))) - np.cumsum([0, *map(len, runs[:-1])])
    pairs = list(zip(runs, cuts.clip(0), strict=True))
    return [r.iloc[:c] for r, c in pairs if c], [r.iloc[c:] for r, c in pairs if c < len(r)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--preset", default="fast")
    parser.add_argument("--sets", nargs="+", default=["plant", *SETS])
    parser.add_argument("--faults", nargs="+", default=["offset"])
    options, shares = parser.parse_args(), {}
    for name in options.sets:
        if name == "plant":
            runs = [simulate("plant", train_rows=14_400).train]
        else:
            runs = next(find_dataset(name, options.data).load_all(options.data)).train
        train, fresh = split(runs)
        detector = cgad.Detector(options.preset).fit(train)
        some = detector.signals[:: -(-len(detector.signals) // 8)]
        table = detector.sensitivity(some)[options.faults]
        found = catches(detector, fresh, table, 20)
        trials = pd.DataFrame(found, columns=["signal", "fault", "factor", "caught"])
        shares[name] = trials.groupby(["fault", "factor"])["caught"].mean()
        print(name, f"{len(trials):,} trials", shares[name].round(2).to_dict(), flush=True)
    table = pd.DataFrame(shares)
    print(table.assign(mean=table.mean(axis=1)).T.astype(float).round(2).to_string())


if __name__ == "__main__":
    main()
