"""The results that a checkout keeps: a CSV per experiment, with a line per variant and data set."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from cgad.benchmark.experiment import Experiment, load_experiment
from cgad.config import load_config
from cgad.core.files import replacing
from cgad.errors import DataError

FOLDER = Path("benchmarks/results")
INDEX = ["variant", "dataset"]


def read_kept(root: Path, experiment: str) -> pd.DataFrame:
    """The measures, ``entities``, ``seeds`` and ``version``, by variant and data set."""
    path = root / FOLDER / f"{experiment}.csv"
    return pd.read_csv(path, index_col=INDEX, dtype={"version": str})


def keep(root: Path, run: Path) -> Path:
    """Put the variants of a finished run in place of the kept ones. The others stay."""
    experiment = load_experiment(run.stem)
    try:
        results = json.loads(run.read_text("utf-8"))
        difference, new = _difference(results, experiment), _lines(results)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(
            f"{run} is not the NAME.json that `cgad benchmark` writes to --out ({error})."
        ) from None
    if difference:
        raise DataError(f"{run} is not a whole run of the experiment {run.stem}: {difference}.")
    path = root / FOLDER / f"{run.stem}.csv"
    if path.exists():
        old = read_kept(root, run.stem)
        new = pd.concat([old[~old.index.isin(new.index.unique("variant"), "variant")], new])
    order = [(name, source.title) for name in experiment.variants for source in experiment.datasets]
    with replacing(path) as draft:
        new.loc[[line for line in order if line in new.index]].round(6).to_csv(draft)
    return path


def _lines(results: dict[str, Any]) -> pd.DataFrame:
    summary, cells = pd.DataFrame(results["summary"]), pd.DataFrame(results["cells"])
    lines = summary.set_index([*INDEX, "measure"])["mean"].astype(float).unstack()
    counts = cells.groupby(INDEX).agg(entities=("entity", "nunique"), seeds=("seed", "nunique"))
    return lines[summary["measure"].unique()].join(counts).assign(version=results["version"])


def _difference(results: dict[str, Any], experiment: Experiment) -> str | None:
    """Why the figures would not be those that the experiment's own command gives."""
    ran = Experiment.model_validate(results["experiment"])
    if any("error" in cell for cell in results["cells"]):
        return "some of its cells failed"
    if (ran.datasets, ran.measures) != (experiment.datasets, experiment.measures):
        return "it has other data sets, entities or measures"
    for name, used in results["configurations"].items():
        variant = experiment.variants.get(name)
        if variant is None or variant.graph != ran.variants[name].graph:
            return f"the experiment has no such variant as {name!r}"
        meant = load_config(variant.preset, experiment.config, variant.config)
        given, wanted = (
            pd.json_normalize(c).iloc[0] for c in (used, meant.model_dump(mode="json"))
        )
        if changed := [key for key in given.index if key in wanted and given[key] != wanted[key]]:
            return f"{name!r} ran with another {changed[0]}"
    return None
