"""Training and scoring one SMD machine, beside PyOD: ``python -m benchmarks.end_to_end``.

Each detector has its default settings and a fresh process, so its imports count. It needs the
data set, in `data/` or in the folder named by CGAD_DATA.
"""

import time
from collections.abc import Callable
from functools import partial

import pandas as pd

from benchmarks.costs import DATA, apart, header, row
from cgad.core.series import Array
from cgad.datasets import find_dataset
from cgad.metrics import detection_metrics

MACHINE = "machine-1-2"


def own(preset: str, normal: pd.DataFrame, new: pd.DataFrame) -> Array:
    import cgad

    return cgad.Detector(preset).fit(normal).score(new).score.to_numpy()


def forest(normal: pd.DataFrame, new: pd.DataFrame) -> Array:
    from pyod.models.iforest import IForest

    return IForest(random_state=0).fit(normal.to_numpy()).decision_function(new.to_numpy())


def autoencoder(normal: pd.DataFrame, new: pd.DataFrame) -> Array:
    from pyod.models.auto_encoder import AutoEncoder

    model = AutoEncoder(verbose=0)
    model.fit(normal.to_numpy())
    return model.decision_function(new.to_numpy())


def timed(detect: Callable[[pd.DataFrame, pd.DataFrame], Array]) -> tuple[float, float | None]:
    entity = find_dataset("smd").load(DATA, MACHINE)
    (normal,), (test,), start = entity.train, entity.tests, time.perf_counter()
    score = detect(normal, test.data)
    return time.perf_counter() - start, detection_metrics(test.labels, score, score > 0)["ap"]


DETECTORS = {
    "`fast`": partial(own, "fast"),
    "`default`": partial(own, "default"),
    "PyOD's isolation forest": forest,
    "PyOD's autoencoder": autoencoder,
}

if __name__ == "__main__":
    header(f"SMD's {MACHINE}", "Train and score (s)", "Over the isolation forest's", "AP")
    found = {name: apart(timed, detect) for name, detect in DETECTORS.items()}
    for name, (seconds, ap) in found.items():
        ratio = seconds / found["PyOD's isolation forest"][0]
        row(name, f"{seconds:.1f}", f"{ratio:.1f}", f"{ap:.3f}")
