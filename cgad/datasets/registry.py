"""The data sets by name: the public ones, and any folder in the plain layout."""

from dataclasses import replace
from pathlib import Path

from cgad.datasets.base import Dataset
from cgad.datasets.plain import LAYOUT, is_plain, plain_dataset
from cgad.datasets.public.batadal import BATADAL
from cgad.datasets.public.causrca import CAUSRCA
from cgad.datasets.public.cmapss import CMAPSS
from cgad.datasets.public.itrust import SWAT, WADI
from cgad.datasets.public.petshop import PETSHOP
from cgad.datasets.public.skab import SKAB
from cgad.datasets.public.smd import SMD
from cgad.datasets.public.telemanom import MSL, SMAP
from cgad.datasets.public.tep import TEP
from cgad.datasets.public.tsb_ad import TSB_AD
from cgad.errors import ConfigError

_ALL = (TEP, CMAPSS, BATADAL, SKAB, SMD, MSL, PETSHOP, CAUSRCA, SMAP, SWAT, WADI, TSB_AD)
DATASETS = {dataset.name: dataset for dataset in _ALL}


def find_dataset(name: str, data: Path | None = None) -> Dataset:
    """The folder of this name in ``data`` if it has the plain layout, else the public data set."""
    if data is not None and is_plain(data / name):
        return replace(plain_dataset(data / name), name=name)
    if name not in DATASETS:
        choices = ", ".join(dict.fromkeys([*(datasets_in(data) if data else ()), *DATASETS]))
        own = f" Your own needs {LAYOUT}, in {data / name}." if data else ""
        raise ConfigError(f"There is no data set {name!r}. Choose from {choices}.{own}")
    return DATASETS[name]


def datasets_in(data: Path) -> list[str]:
    """The names of the data sets in a folder: the public ones, then those in the plain layout."""
    public = [name for name in DATASETS if (data / name).is_dir()]
    plain = [folder.name for folder in sorted(data.glob("[!.]*")) if is_plain(folder)]
    return list(dict.fromkeys(public + plain))
