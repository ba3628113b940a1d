"""Today's code beside the first release, in one run: ``python -m benchmarks.release [PART...]``.

The release is taken from the git history. Both run in fresh processes, in turn, and the best of
three counts. The part `smd` needs the data set, in `data/` or in the folder named by CGAD_DATA.
"""

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.costs import DATA, header, row, system

RELEASE = "e988451"
ROOT = Path(__file__).parents[1]
REPEATS = 3

Timing = tuple[str, str, str]
"""What is timed, the code that prepares it, and the code that is timed."""


def seconds(tree: Path, setup: str, timed: str) -> float:
    """The wall time of ``timed`` with the package in ``tree``. Both can write to ``folder``."""
    lines = ["import time, tempfile", "own = tempfile.TemporaryDirectory()", "folder = own.name"]
    lines += [setup, "start = time.perf_counter()", timed, "print(time.perf_counter() - start)"]
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(lines)],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree)},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return float(done.stdout.split()[-1])


def _written(path: Path, rows: int, width: int, seed: int, curved: bool = False) -> str:
    table = system(rows, width, seed)
    if curved:
        for child, parent in zip(table.columns[-4:], table.columns, strict=False):
            table[child] = table[parent].shift(fill_value=0).clip(0) + 0.1 * table[child]
    table = table.round(3)
    table.insert(0, "time", pd.date_range("2024", periods=rows, freq="s", unit="s"))
    pyarrow.csv.write_csv(pa.Table.from_pandas(table), path)
    return repr(str(path))


def file(folder: Path) -> Iterator[Timing]:
    normal, new = (
        _written(folder / f"{n}.csv", n, 20, seed) for seed, n in enumerate((20_000, 2_000_000))
    )
    yield (
        "`cgad score`, `fast`, a CSV of 2 million rows of 20 signals",
        f"import cgad, subprocess, sys; cgad.Detector('fast').fit({normal}).save(folder + '/m')",
        f"subprocess.run([sys.executable, '-m', 'cgad', 'score', folder + '/m', {new}, '--out', "
        "folder + '/scores.csv'], check=True)",
    )
    yield "pyarrow's bare reading of it", "import pyarrow.csv", f"pyarrow.csv.read_csv({new})"


def stream(folder: Path) -> Iterator[Timing]:
    normal, new = (_written(folder / f"{n}.csv", n, 50, n) for n in (5000, 1000))
    setup = (
        f"import cgad; detector = cgad.Detector('fast').fit({normal})\n"
        f"new = cgad.read_table({new}); rows = [new[at : at + 1] for at in range(len(new))]\n"
        "warm, stream = detector.stream(), detector.stream()\n"
        "for row in rows: warm.update(row).score\n"
        "records = new.to_dict('records')"
    )
    name = "`stream.update`, `fast`, 1,000 single rows of 50 signals"
    yield name, setup, "for row in rows: stream.update(row)"
    yield "The same, reading each `alarm`", setup, "for row in rows: stream.update(row).alarm"
    yield "The same, each row a dict", setup, "for row in records: stream.update(row).alarm"


def forecaster(folder: Path) -> Iterator[Timing]:
    """On a linear system the network would not beat least squares, and would not be run."""
    normal, new = (_written(folder / f"{n}.csv", n, 38, n, curved=True) for n in (2000, 4000))
    yield (
        "Scoring 4,000 rows of 38 signals, `te-gcn`",
        f"import cgad; new = cgad.read_table({new})\n"
        f"detector = cgad.Detector('te-gcn', {{'training.epochs': 5}}).fit({normal})\n"
        "assert 'did not beat least squares' not in detector.summary()\n"
        "detector.score(new[:100])",
        "detector.score(new)",
    )


def smd(folder: Path) -> Iterator[Timing]:
    for machine in ("machine-1-2", "machine-2-7"):
        path = next(DATA.resolve().glob(f"smd/train/{machine}.txt*"))
        yield (
            f"Training `default` on SMD's {machine}, imports included",
            "",
            f"import cgad; cgad.Detector().fit({str(path)!r})",
        )


PARTS = {part.__name__: part for part in (file, stream, forecaster, smd)}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        release = Path(scratch) / "release"
        release.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        for tree in (ROOT, release):  # As an installed package is.
            compileall.compile_dir(tree / "cgad", quiet=1)
        header("Path", "Today (s)", "Release (s)", "Times the release's speed")
        for chosen in sys.argv[1:] or PARTS:
            for name, *code in PARTS[chosen](Path(scratch)):
                runs = [[seconds(tree, *code) for tree in (ROOT, release)] for _ in range(REPEATS)]
                today, before = map(min, zip(*runs, strict=True))
                row(name, f"{today:.3g}", f"{before:.3g}", f"{before / today:.2f}")
