"""How often a planted fault's kind and size are told right: ``python -m benchmarks.findings DATA``.

Faults are planted in simulated plants, and in the last 40% of real normal recordings from the
folder DATA, whose first 60% train `fast`. No label is read. An offset, a drift's end and a spike
are 6 to 12, 8 to 16 and 10 to 20 normal deviations of the signal's residual from its parents;
added noise and a changed slope are worth 4 to 8. Each lasts 40 to 200 rows, a spike one or two.
"""

import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cgad
from cgad.detector import pipeline_of
from cgad.results.explanation import candidates
from cgad.stats.views import PARENTS

KINDS = ("offset", "drift", "spike", "noise", "stuck", "missing", "link")
REAL = (
    "gecco/2018",
    "jumpstarter/d2-service0",
    "jumpstarter/d3-service2",
    "lbnl/MZVAV-2-1",
    "office/room",
    "pronto/rig",
    "river/BlackSmithFork2019",
    "tunnel/light",
    "wells/6_WELL-00002_20140212170333",
)
ROWS, FIRST = 500, 220
"""The length of a trial, and the row in which its fault begins."""


def dynamics(random: np.random.Generator, mutual: bool, width: int = 6) -> np.ndarray:
    """A stable VAR(1) in which each signal has a memory, and most have parents and children."""
    weights = np.diag(random.uniform(0, 0.9, width))
    for child in range(1, width):
        for parent in random.choice(child, min(child, random.integers(1, 3)), replace=False):
            weights[child, parent] = random.choice([-1, 1]) * random.uniform(0.3, 0.8)
            weights[parent, child] = mutual * random.uniform(-0.4, 0.4)
    return weights * min(1, 0.95 / np.abs(np.linalg.eigvals(weights)).max())


def simulate(random: np.random.Generator, weights: np.ndarray, rows: int) -> pd.DataFrame:
    values = random.normal(size=(rows, len(weights)))
    for row in range(1, rows):
        values[row] += weights @ values[row - 1]
    return pd.DataFrame(50 + values).add_prefix("x")


def systems(data: Path, seed: int) -> Iterator[tuple[str, Any, list[pd.DataFrame]]]:
    """A group's name, rows to train on, and runs of further normal rows."""
    random = np.random.default_rng(seed)
    for mutual in (False, True) * 4:
        rows = simulate(random, dynamics(random, mutual), 10_000)
        yield "mutual links" if mutual else "acyclic", rows[:4000], [rows[4000:]]
    for _ in range(2):
        rows = simulate(random, dynamics(random, False), 10_000)
        rows = np.exp((rows - rows.mean()) / rows.std())
        yield "log-normal", rows[:4000], [rows[4000:]]
    for name in REAL:
        rows = pd.read_parquet(data / name / "train.parquet")
        rows = rows.set_index("time") if "time" in rows else rows
        normal, rest = rows[: len(rows) * 6 // 10], rows[len(rows) * 6 // 10 :]
        runs = [run.drop(columns="run") for _, run in rest.groupby("run") if len(run) >= ROWS]
        yield name, [run.drop(columns="run") for _, run in normal.groupby("run")], runs


def plant(
    random: np.random.Generator, detector: cgad.Detector, rows: pd.DataFrame, kind: str
) -> tuple[pd.DataFrame, str, int, float] | None:
    """The faulty rows, the signal, the fault's end and its size. None if the signal is unfit."""
    pipeline = pipeline_of(detector)
    signals, mechanisms = pipeline.preparer.signals, pipeline.diagnoser.mechanisms
    at = random.choice(
        np.flatnonzero(signals.of_kind("continuous") & signals.taken_as("plain", "log"))
    )
    name, length = signals.names[at], random.integers(*((1, 3) if kind == "spike" else (40, 200)))
    during, values = slice(FIRST, FIRST + length), rows[name].to_numpy(float, copy=True)
    unit = mechanisms.scales[1, PARENTS, at] * signals.scale[at]
    unit *= np.nanmean(values) if signals.taken_as("log")[at] else 1
    low, high = {"offset": (6, 12), "drift": (8, 16), "spike": (10, 20)}.get(kind, (4, 8))
    size = random.choice([-1, 1]) * random.uniform(low, high) * unit
    if np.isnan(values).mean() > 0.1 or (kind == "stuck" and (np.diff(values) == 0).mean() > 0.3):
        return None
    if kind == "link":
        sources, lags, used, weights = (part[at] for part in mechanisms.model.coefficients(PARENTS))
        main = np.abs(weights).argmax()
        parent = rows[signals.names[sources[main]]].shift(lags[main]).to_numpy(float)[during]
        spread = np.ptp(signals.to_raw(np.array([-0.5, 0.5]), sources[main]))
        if not used.any() or not parent.std() > 0.2 * spread:
            return None
        values[during] += size * (parent - parent.mean()) / parent.std()
    elif kind in ("stuck", "missing"):
        values[during] = values[FIRST] if kind == "stuck" else np.nan
    else:
        shapes = {"drift": np.arange(1, length + 1) / length, "noise": random.normal(size=length)}
        values[during] += size * shapes.get(kind, 1)
    return rows.assign(**{name: values}), name, during.stop, size


def trials(data: Path, seed: int = 0, each: int = 6) -> Iterator[dict[str, Any]]:
    for group, normal, runs in systems(data, seed):
        detector, random = cgad.Detector("fast").fit(normal), np.random.default_rng(seed)
        for kind in KINDS * each:
            run = runs[random.integers(len(runs))]
            rows = run[(top := random.integers(len(run) - ROWS + 1)) : top + ROWS]
            if (planted := plant(random, detector, rows, kind)) is None:
                continue
            rows, name, end, size = planted
            found = {"explain": detector.explain(rows, FIRST, end)}
            events = [e for e in detector.score(rows).events if e.start < end and e.end > FIRST]
            if events and kind != "missing":  # A gap raises no alarm.
                found["events"] = max(events, key=lambda event: event.severity).explanation
            for way, why in found.items():
                findings = why.findings
                trial = {"group": group, "way": way, "planted": kind, "signal": name}
                trial["first"] = list(findings["signal"][:1]) == [name]
                if kind != "missing":
                    trial["stands out"] = len(candidates(why.causes)) == 1
                    trial["right cause"] = why.causes.index[0] == name
                for finding in findings[findings["signal"] == name].itertuples():
                    trial |= {"told": finding.kind, "kind": finding.kind == kind}
                    if kind == "offset":
                        trial["size"] = abs((finding.observed - finding.expected) / size - 1) < 0.2
                yield trial | {"listed": "told" in trial}


def main(data: Path, seed: int = 0) -> pd.DataFrame:
    """The kind and the size are judged where the signal is among the findings."""
    logging.getLogger("cgad").setLevel(logging.ERROR)
    table = pd.DataFrame(trials(data, seed))
    table["rows"] = table["group"].where(~table["group"].isin(REAL), "real")
    shares = ["first", "listed", "kind", "size"]
    groups = table.astype(dict.fromkeys(shares, float)).groupby(["rows", "way"])
    print(groups[shares].mean().round(3).assign(faults=groups.size()))
    print(pd.crosstab(table["planted"], table["told"].fillna("-")))
    print(
        table.astype({"right cause": float})
        .groupby("stands out")["right cause"]
        .agg(["mean", "size"])
    )
    return table


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
