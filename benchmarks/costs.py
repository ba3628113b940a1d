"""What cgad costs in time and memory: ``python -m benchmarks.costs [PART...]``.

Every measurement runs in a fresh process, so that imports and peak memory are its own.
The part `smd` needs the data set, in `data/` or in the folder named by CGAD_DATA.
"""

import multiprocessing
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cgad
from cgad.core import progress

DATA = Path(os.environ.get("CGAD_DATA", "data"))


def system(rows: int, width: int, seed: int = 0) -> pd.DataFrame:
    """Autoregressive signals, each driven by two earlier ones. The seed leaves the links alone."""
    from scipy.signal import lfilter

    wiring = np.random.default_rng(0)
    values = np.random.default_rng(seed).normal(size=(width, rows))
    for signal in range(width):
        for parent in wiring.choice(signal, min(signal, 2), replace=False):
            weight = wiring.choice([-0.6, 0.6]) / values[parent].std().round(1)
            values[signal] += weight * np.roll(values[parent], wiring.integers(0, 3))
        values[signal] = lfilter([1], [1, -0.5], values[signal])
    return pd.DataFrame(values.T, columns=[f"s{at}" for at in range(width)], copy=False)


def peak_mb() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss carries over from the parent process.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def apart(work: Callable[..., Any], *args: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *args).result()


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def imports(folder: Path) -> None:
    """The time that each command spends importing, when run on a small file."""
    data, model, out = folder / "small.csv", folder / "fast", folder / "out"
    system(300, 4).assign(label=np.arange(300) // 250).to_csv(data, index=False)
    label, here = ["--set", "data.label=label"], ["--jobs", "1"]
    commands = {
        "--help": ["--help"],
        "presets": ["presets"],
        "train (fast)": ["train", data, "--out", model, "--preset", "fast", *label],
        "train (cvae)": ["train", data, "--out", folder / "cvae", "--preset", "cvae", *label],
        "score (fast)": ["score", model, data],
        "score (cvae)": ["score", folder / "cvae", data],
        "explain": ["explain", model, data],
        "evaluate": ["evaluate", model, data],
        "calibrate": ["calibrate", model, "--risk", "0.01", "--overwrite"],
        "stream": ["stream", model],
        "discover": ["discover", data, "--out", out, *label],
        "simulate": ["simulate", "plant", "--out", folder / "plant"],
        "demo": ["demo", "--out", folder / "demo"],
        "fleet train": ["fleet", "train", data, "--out", folder / "f", "--preset", "fast", *here],
        "benchmark": ["benchmark", "--preset", "pca", "--dataset", "plant", "--out", out, *here],
    }
    header("Command", "Imports (s)")
    for name, words in commands.items():
        line = [sys.executable, "-X", "importtime", "-m", "cgad", *map(str, words)]
        log = subprocess.run(line, input="", capture_output=True, text=True, check=True).stderr
        microseconds = re.findall(r"^import time: +(\d+)", log, re.MULTILINE)
        row(f"`{name}`", f"{sum(map(int, microseconds)) / 1e6:.2f}")


def _stages(preset: str) -> dict[str, tuple[float, float]]:
    found: dict[str, tuple[float, float]] = {}
    depth = 0

    @contextmanager
    def stage(name: str, total: float | None = None) -> Iterator[progress.Advance]:
        nonlocal depth
        start, depth = time.perf_counter(), depth + 1
        yield lambda amount: None
        depth -= 1
        if depth == 0:
            found[name] = (found.get(name, (0, 0))[0] + time.perf_counter() - start, peak_mb())

    progress.display.set(stage)
    with stage("Reading both files"):
        files = (next(DATA.glob(f"smd/{part}/machine-1-2.txt*")) for part in ("train", "test"))
        normal, new = map(cgad.read_table, files)
    detector = cgad.Detector(preset)
    start = time.perf_counter()
    detector.fit(normal)
    found["All of training"] = (time.perf_counter() - start, peak_mb())
    with stage("Scoring and explaining"):
        detector.score(new)
    return found


def smd(folder: Path) -> None:
    """Stage by stage on one SMD machine, beside the forecaster at its paper's settings."""
    runs = {preset: apart(_stages, preset) for preset in ("fast", "default", "te-gcn")}
    header("Stage: seconds, peak MB so far", *(f"`{preset}`" for preset in runs))
    for name in runs["fast"]:
        row(name, *("{:.2f} s, {:.0f} MB".format(*run.get(name, (0, 0))) for run in runs.values()))
    seconds = [run["All of training"][0] for run in runs.values()]
    row("Training, as a share of `te-gcn`'s", *(f"1/{seconds[-1] / own:.0f}" for own in seconds))


def _latency(preset: str) -> list[float]:
    stream, new = cgad.Detector(preset).fit(system(5000, 50)).stream(), system(2000, 50, seed=1)
    seconds = []
    for one in [new.iloc[at : at + 1] for at in range(len(new))]:
        start = time.perf_counter()
        stream.update(one)
        seconds.append(time.perf_counter() - start)
    return list(1000 * np.quantile(seconds, [0.5, 0.99]))


def latency(folder: Path) -> None:
    header("`stream.update`, one row of 50 signals", "Median (ms)", "99th percentile (ms)")
    for preset in ("fast", "default"):
        row(f"`{preset}`", *(f"{value:.2f}" for value in apart(_latency, preset)))


def _train(preset: str, rows: int, width: int) -> tuple[float, float]:
    normal, detector = system(rows, width), cgad.Detector(preset)
    start = time.perf_counter()
    detector.fit(normal)
    return time.perf_counter() - start, peak_mb()


def training(folder: Path) -> None:
    header("Training", "Rows", "Signals", "Seconds", "Peak MB")
    for preset in ("fast", "default"):
        for rows, width in ((50_000, 51), (500_000, 51), (10_000, 500)):
            seconds, peak = apart(_train, preset, rows, width)
            row(f"`{preset}`", f"{rows:,}", width, f"{seconds:.1f}", f"{peak:.0f}")


def _wide(settings: dict[str, Any]) -> tuple[float, float, str]:
    normal, outcome = system(10_000, 5000), "trained"
    start = time.perf_counter()
    try:
        cgad.Detector("fast", settings).fit(normal)
    except cgad.CgadError as error:
        outcome = str(error)
    return time.perf_counter() - start, peak_mb(), outcome


def wide(folder: Path) -> None:
    header("`fast` on 10,000 rows of 5,000 signals", "Seconds", "Peak MB", "Outcome")
    for settings in ({}, {"discovery.max_lag": 1}):
        seconds, peak, outcome = apart(_wide, settings)
        row(settings or "As it is", f"{seconds:.0f}", f"{peak:.0f}", outcome)


def _score(model: Path, file: Path) -> tuple[float, float]:
    from cgad.detector import pipeline_of
    from cgad.inference.score_file import score_file

    start = time.perf_counter()
    score_file(pipeline_of(cgad.Detector.load(model)), file, file.with_suffix(".out"), None)
    return time.perf_counter() - start, peak_mb()


def scoring(folder: Path) -> None:
    model, file = folder / "scoring", folder / "long.csv"
    cgad.Detector().fit(system(20_000, 20).round(3)).save(model)
    names, body = system(100_000, 20, seed=1).round(3).to_csv(index=False).split("\n", 1)
    header("`cgad score`, rows of 20 signals", "Seconds", "Peak MB")
    for copies in (5, 50):
        with file.open("w") as handle:
            handle.writelines([names + "\n", *[body] * copies])
        seconds, peak = apart(_score, model, file)
        row(f"{copies * 100_000:,}", f"{seconds:.1f}", f"{peak:.0f}")


PARTS = {part.__name__: part for part in (imports, smd, latency, training, wide, scoring)}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for chosen in sys.argv[1:] or PARTS:
            PARTS[chosen](Path(scratch))
