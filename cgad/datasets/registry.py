"""The public data sets, by name."""

from cgad.datasets.base import Dataset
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


def find_dataset(name: str) -> Dataset:
    if name not in DATASETS:
        raise ConfigError(f"There is no data set {name!r}. Choose from {', '.join(DATASETS)}.")
    return DATASETS[name]
