"""PetShop: incidents in a microservice application. Each metric gets a model of its own."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from cgad.datasets.base import Dataset, Entity, Incident, Recording
from cgad.datasets.public.locate import locate
from cgad.graph import Graph, Link


def _issues(scenario: Path) -> dict[Path, dict[str, Any]]:
    """The description of each incident, by its folder."""
    paths = sorted(scenario.glob("*/issue_*/target.json"))
    return {path.parent: json.loads(path.read_bytes()) for path in paths}


def _find(folder: Path) -> list[str]:
    return [
        f"{scenario.name}/{metric}"
        for scenario in sorted(folder.glob("*"))
        for metric in sorted({issue["target"]["metric"] for issue in _issues(scenario).values()})
    ]


def _averages(folder: Path, metric: str) -> pd.DataFrame:
    table = pd.read_csv(locate(folder, "metrics.csv"), header=[0, 1, 2], index_col=0)
    averages = table.xs((metric, "Average"), level=(1, 2), axis=1)
    return pd.DataFrame(averages.to_numpy(dtype=float), columns=list(averages.columns))


def _read(folder: Path, name: str) -> Entity:
    scenario, metric = folder / Path(name).parent, Path(name).name
    train = _averages(scenario / "noissue", metric)
    services = list(train.columns)
    calls = pd.read_csv(locate(scenario, "graph.csv"), index_col=0).stack()
    links = [
        Link(callee, caller)  # Trouble runs against the calls.
        for caller, callee in calls.index[calls > 0]
        if caller in services and callee in services
    ]
    tests = []
    for path, issue in _issues(scenario).items():
        if issue["target"]["metric"] == metric:
            data = _averages(path, metric).reindex(columns=services)
            cause, target = issue["root_cause"]["node"], issue["target"]["node"]
            incident = Incident(0, len(data), causes=(cause,), target=target)
            tests.append(Recording(f"{path.parent.name}/{path.name}", data, incidents=(incident,)))
    return Entity(name, [train], tests, Graph(services, links))


PETSHOP = Dataset(
    "petshop",
    "https://github.com/amazon-science/petshop-root-cause-analysis",
    "the folder low_traffic",
    _find,
    _read,
    measures=("top1", "top3"),
    pooled=True,
    gives_graph=True,
)
