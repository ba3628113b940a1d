"""causRCA: change logs of a CNC lathe. Each sub-system gets a model of its own."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from cgad.datasets.base import Dataset, Entity, Incident, Recording
from cgad.datasets.public.locate import locate, matching
from cgad.graph import Graph, Link

TRUTH_VALUES = {"True": "1", "False": "0"}


def _find(folder: Path) -> list[str]:
    return [path.name.removeprefix("exp_") for path in sorted(folder.glob("dig_twin/exp_*"))]


def _on_grid(path: Path, signals: list[str], until: float | None = None) -> pd.DataFrame:
    """Each signal's last logged value at every whole second; NaN before its first.

    The grid ends at ``until``, or else with the last change of one of these signals.
    """
    log = pd.read_csv(path, dtype={"value": str})
    log = log[log["node"].isin(signals)].sort_values("time_s", kind="stable")
    times, nodes = log["time_s"].to_numpy(), log["node"].to_numpy()
    values = np.array([float(TRUTH_VALUES.get(value, value)) for value in log["value"]])
    grid = np.arange(int(times.max(initial=0) if until is None else until) + 1)
    held = [
        np.r_[np.nan, values[own]][np.searchsorted(times[own], grid, side="right")]
        for own in (nodes == name for name in signals)
    ]
    return pd.DataFrame(np.column_stack(held), columns=signals)


def _read(folder: Path, name: str) -> Entity:
    system = folder / "dig_twin" / f"exp_{name}"
    signals = list(pd.read_csv(locate(system, f"{name}_nodes.csv"))["label"])
    edges = pd.read_csv(locate(system, f"{name}_edges.csv"))
    pairs = dict.fromkeys(zip(edges["source_label"], edges["target_label"], strict=True))
    links = [Link(*pair) for pair in pairs if set(pair) <= set(signals)]
    locate(folder, "real_op/*.csv")
    train = [_on_grid(path, signals) for path in matching(folder, "real_op/*.csv")]
    tests = []
    for run in sorted(system.glob("exp_*/run_*")):
        description = json.loads(locate(run.parent, "*_description.json").read_bytes())
        until = json.loads((run / "causes.json").read_bytes())["diagnosis_at"]
        data = _on_grid(locate(run, "faultDataset_*.csv"), signals, until)
        incident = Incident(0, len(data), causes=tuple(description["manipulatedVars"]))
        tests.append(Recording(f"{run.parent.name}/{run.name}", data, incidents=(incident,)))
    return Entity(name, train, tests, Graph(signals, links))


CAUSRCA = Dataset(
    "causrca",
    "https://github.com/causalgraph/causRCA",
    "the folders real_op and dig_twin",
    _find,
    _read,
    measures=("top1", "top3"),
    pooled=True,
    gives_graph=True,
)
