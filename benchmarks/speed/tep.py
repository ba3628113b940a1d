"""The Tennessee Eastman files that some comparisons run on."""

import os
from pathlib import Path

import numpy as np


def read_tep(name: str) -> np.ndarray:
    folder = os.environ.get("CGAD_DATA") or Path(__file__).parents[2] / "data"
    if (path := Path(folder) / "tep" / name).is_file():
        return np.loadtxt(path)
    raise FileNotFoundError(f"tep/{name} is missing. Put it under data/, or set CGAD_DATA.")
